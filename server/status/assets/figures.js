import { html, muted, shareBar } from "./elements.js";
import { countOf, formatAge, formatBytes, formatCount, formatHitRate, formatSeconds, formatTime } from "./format.js";

/** Modules are counted in the words that `lake-cache get` prints. */
export function totalTiles(cache) {
  const { totals, timeSaved } = cache;
  const { hits, upToDate, misses, unconfirmed } = totals;
  const tile = (label, figure, note) =>
    html(
      "div",
      { class: "card" },
      html("dt", { class: "muted" }, label),
      html("dd", { class: "figure" }, figure),
      html("dd", { class: "muted" }, note),
    );
  return [
    tile("Hit rate", formatHitRate(totals), `of ${countOf(hits + misses, "module")}`),
    tile("Hits", formatCount(hits), `${formatCount(hits - upToDate)} restored, ${formatCount(upToDate)} up to date`),
    tile("Missed", formatCount(misses - unconfirmed), `and ${formatCount(unconfirmed)} unconfirmed`),
    tile("Downloaded", formatBytes(totals.bytesOut), `${formatBytes(totals.bytesIn)} uploaded`),
    timeSaved === undefined
      ? tile("Build time saved", "Unknown", "no run measured it")
      : tile("Build time saved", formatSeconds(timeSaved.seconds), runsTimed(timeSaved)),
    cache.unavailable
      ? tile("Stored", "Unknown", "until its index is rebuilt")
      : tile("Stored", formatBytes(cache.storedBytes), countOf(cache.entries, "entry", "entries")),
  ];
}

export const visibilityOf = (cache) => (cache.public ? "public" : "private");

function runsTimed({ timedRuns, runs }) {
  return timedRuns < runs
    ? `in ${formatCount(timedRuns)} of ${countOf(runs, "run")}; the rest unknown`
    : `in ${countOf(runs, "run")}`;
}

export function cacheRow(cache, isChosen) {
  const downloaded = formatBytes(cache.totals.bytesOut);
  const uploaded = formatBytes(cache.totals.bytesIn);
  const [entries, stored] = cache.unavailable
    ? ["–", "unavailable"]
    : [formatCount(cache.entries), formatBytes(cache.storedBytes)];
  return html(
    "tr",
    { "aria-current": isChosen },
    html(
      "td",
      {},
      html("a", { id: `cache:${cache.name}`, href: `#${cache.name}` }, cache.name),
      html("span", { class: "badge" }, visibilityOf(cache)),
      ...[`${downloaded} down`, `${uploaded} up`].map((text) => muted(text, "narrow")),
    ),
    html("td", {}, formatHitRate(cache.totals)),
    ...[downloaded, uploaded, entries].map((text) => html("td", { class: "wide" }, text)),
    html("td", {}, stored),
  );
}

export function uploadItems(uploads, now) {
  if (uploads.length === 0) return [html("li", {}, muted("Nothing yet."))];
  return uploads.map((upload) => {
    const origin = [upload.scope, upload.uploader].filter(Boolean).join(" · ");
    const others = upload.count > 1 ? [" ", muted(`and ${formatCount(upload.count - 1)} more`, "unbroken")] : [];
    return html(
      "li",
      {},
      html("span", {}, html("bdi", { class: "module" }, upload.name), ...others),
      html("time", { class: "muted", title: formatTime(upload.at) }, formatAge(now - upload.at)),
      html("span", { class: "muted clipped whole-row", title: origin }, origin),
    );
  });
}

export function sharedBuildItems(builds) {
  if (builds.length === 0) return [html("li", {}, muted("None is under way."))];
  return builds.map(({ scope, jobs, leases }) =>
    html(
      "li",
      {},
      html("span", { class: "module" }, scope),
      muted(`${countOf(jobs, "job")}, compiling ${countOf(leases, "module")}`),
    ),
  );
}

export function missedItems(modules) {
  const weightOf = ({ count, caused }) => Math.max(count, caused);
  const most = Math.max(...modules.map(weightOf));
  if (modules.length === 0) return [html("li", {}, muted("None is on record."))];
  return modules.map((missed) => {
    const { module, count, caused } = missed;
    const share = shareBar(weightOf(missed) / most);
    const passedOn = caused > count ? `, and ${formatCount(caused - count)} above it` : "";
    return html("li", {}, html("bdi", { class: "module" }, module), muted(`${formatCount(count)}×${passedOn}`), share);
  });
}

/** Whose activity the viewer sees, and what is left out. */
export function coverageOf(cache, viewer) {
  const withoutToken = "Clients without a token are left out.";
  if (cache.allScopes) return { totals: "all scopes", missed: `In all scopes. ${withoutToken}` };
  const own = cache.permission !== undefined && viewer.scope !== "trusted" ? viewer.scope : undefined;
  return {
    totals: own === undefined ? "trusted scope" : `trusted scope; ${own} is only under uploads and missed modules`,
    missed: `In the trusted scope${own === undefined ? "" : ` and ${own}`}, and no other. ${withoutToken}`,
  };
}
