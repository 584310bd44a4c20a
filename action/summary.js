// Job summaries, in Markdown, from what `get --json` and `put --json` print.
const MAX_REASONS = 20;
const MAX_EXAMPLES = 3;

export function summarizeGet(result) {
  const { hits, needed, restored, upToDate, unconfirmed, missed, bytes, failure, savedSeconds, untimed } = result;
  return sections(
    `### lake-cache: ${hits} of ${needed} modules ready (${needed === 0 ? 0 : Math.floor((100 * hits) / needed)}%)`,
    failure && asText(failure.message),
    table(
      ["Restored", "Up to date", "Unconfirmed", "Missed", "Downloaded"],
      [[restored, upToDate, unconfirmed, missed.length, megabytes(bytes)]],
    ),
    savedSeconds !== undefined && `Saved ${untimed > 0 ? "at least " : ""}${duration(savedSeconds)} of compile time.`,
    reasons("Why modules were missed", missed),
  );
}

export function summarizePut({ uploaded, present, skipped: all, bytes }) {
  const skipped = all.filter(({ unneeded }) => !unneeded);
  return sections(
    `### lake-cache: ${uploaded} of ${uploaded + present + skipped.length} modules uploaded`,
    table(["Uploaded", "Already cached", "Skipped", "Sent"], [[uploaded, present, skipped.length, megabytes(bytes)]]),
    reasons("Why modules were skipped", skipped),
  );
}

/** GitHub drops a summary over 1 MiB, so only the costliest reasons are listed. */
function reasons(title, modules) {
  if (modules.length === 0) return undefined;
  const byReason = new Map(modules.map((each) => [rootCause(each), []]));
  for (const each of modules) byReason.get(rootCause(each)).push(each);
  const times = timesOf(modules);
  // For the order alone, a module that was not timed counts as an average one.
  const average = times.length === 0 ? 1 : sum(times) / times.length;
  const cost = (group) => sum(group.map(({ seconds }) => seconds ?? average));
  const rows = [...byReason]
    .sort(([, a], [, b]) => cost(b) - cost(a))
    .slice(0, MAX_REASONS)
    .map(([reason, group]) => {
      const examples = group.toSorted((a, b) => cost([b]) - cost([a])).slice(0, MAX_EXAMPLES);
      const names = asText(examples.map(({ module }) => module).join(", "));
      return [group.length, asText(reason), names, ...(times.length > 0 ? [timeOf(group)] : [])];
    });
  return sections(
    `<details><summary>${title}</summary>`,
    table(["Modules", "Reason", "For example", ...(times.length > 0 ? ["Last took"] : [])], rows),
    byReason.size > MAX_REASONS ? `Reasons not shown: ${byReason.size - MAX_REASONS}.` : undefined,
    "</details>",
  );
}

function timeOf(modules) {
  const times = timesOf(modules);
  if (times.length === 0) return "unknown";
  return `${times.length < modules.length ? "at least " : ""}${duration(sum(times))}`;
}

function duration(seconds) {
  const [whole, minutes] = [Math.round(seconds), Math.round(seconds / 60)];
  if (whole < 60) return `${whole < 10 ? seconds.toFixed(1) : whole} s`;
  return whole < 3600
    ? `${Math.floor(whole / 60)} min ${whole % 60} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

const timesOf = (modules) => modules.flatMap(({ seconds }) => seconds ?? []);

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

const rootCause = ({ cause, reason }) => cause ?? reason;

const sections = (...parts) => `${parts.filter(Boolean).join("\n\n")}\n`;

const table = (head, rows) => [head, head.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n");

const megabytes = (bytes) => (bytes < 1e5 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);

/** A module's name can hold anything, Markdown and HTML included. */
const asText = (text) => text.replace(/[^\p{L}\p{N} .,]/gu, (character) => `&#${character.codePointAt(0)};`);
