// What the chosen cache holds: its scopes, and what takes its space. These come apart from the other figures, because
// the server may have to count first.
import { byId, html, muted, say, shareBar, show } from "./elements.js";
import { countOf, formatAge, formatBytes, formatCount, formatTime } from "./format.js";
import { ask, savedToken } from "./session.js";
import { copyButton } from "./set-up.js";

const COUNTING_POLL_MS = 3000;
const SHOWN_SHARES = 5;
/** A longer list of scopes scrolls, and gets a search field. */
const FEW_SCOPES = 5;
const GROUPINGS = { package: "Package", toolchain: "Toolchain", scope: "Scope", uploader: "Uploader" };
const WITHOUT_PACKAGE = {
  lake: "Files of lake cache",
  mathlib: "Files of lake exe cache",
  unnamed: "Archives with no entry",
};

/** The cache on show, from the status reply that it came in. Replies about any other are dropped. */
let current;

byId("scope-search").addEventListener("input", filterScopes);

/** Call it with each new status, and with no cache when there is none to show. */
export function showContents(cache, now) {
  if (cache === current) return;
  if (cache?.name !== current?.name || cache?.permission !== current?.permission) clear();
  current = cache;
  // Pull requests choose their scopes' names, so a visitor is shown none.
  if (cache?.permission !== undefined) void load(cache, "scopes", (body) => showScopes(body, cache, now));
  if (cache?.permission === "admin") void load(cache, "usage", showUsage);
}

function clear() {
  byId("scope-search").value = "";
  byId("scope-search").hidden = true;
  say("no-scope", "");
  for (const part of ["scopes", "usage"]) {
    byId(`${part}-card`).hidden = true;
    say(`${part}-note`, "");
    show(part);
  }
}

async function load(cache, part, showBody) {
  const { body, problem } = await ask(`v1/caches/${cache.name}/${part}`, savedToken(), "counting");
  if (cache !== current) return;
  if (body === undefined) {
    byId(`${part}-card`).hidden = false;
    return say(`${part}-note`, `Not up to date. ${problem}`);
  }
  showBody(body);
  if (body.counting) setTimeout(() => cache === current && load(cache, part, showBody), COUNTING_POLL_MS);
}

function showScopes({ scopes, total }, cache, now) {
  byId("scopes-card").hidden = scopes.length === 0;
  const more = total > scopes.length ? ` These are the newest ${formatCount(scopes.length)}.` : "";
  say("scopes-note", `${countOf(total, "scope")}. A scope's builds are code that its writer chose.${more}`);
  const items = scopes.map(({ name, label, uploader, lastUploadAt, entries, bytes }) => {
    const writer = [...new Set([label, uploader].filter(Boolean))];
    const size = bytes === undefined ? [] : [countOf(entries, "entry", "entries"), formatBytes(bytes)];
    const facts = [...writer, ...size, formatAge(now - lastUploadAt)];
    const code = html("code", {}, `lake-cache get --name ${cache.name} --scope ${name}`);
    const details = muted("");
    details.append(...facts.flatMap((fact) => [" · ", html("bdi", {}, fact)]));
    const title = html("span", { class: "whole-row wrapped" }, html("strong", {}, name), details);
    const words = [name, ...writer].join(" ").toLowerCase();
    return html("li", { "data-words": words }, title, code, copyButton(`scope:${name}`, code));
  });
  show("scopes", items);
  byId("scope-search").hidden = scopes.length <= FEW_SCOPES && byId("scope-search").value === "";
  filterScopes();
}

function filterScopes() {
  const wanted = byId("scope-search").value.trim().toLowerCase();
  const items = [...byId("scopes").children];
  for (const item of items) item.hidden = !item.dataset.words.includes(wanted);
  say("no-scope", items.every(({ hidden }) => hidden) ? "No scope in this list has such a name or writer." : "");
}

function showUsage({ usage, counting }) {
  byId("usage-card").hidden = usage?.bytes === 0 && !counting;
  const counted =
    usage === undefined ? "" : `${formatBytes(usage.bytes)}, as counted at ${formatTime(usage.countedAt)}.`;
  say("usage-note", `${counted} ${counting ? "The server is counting." : ""}`.trim());
  const lists = Object.entries(usage ? GROUPINGS : {}).map(([grouping, title]) => {
    const items = sharesOf(usage, grouping).map((share) => shareItem(share, usage.bytes));
    return html("div", {}, html("h3", {}, title), html("ol", { id: `usage-${grouping}` }, ...items));
  });
  show("usage", lists);
}

/** They add up to the whole. */
function sharesOf(usage, grouping) {
  const shares = usage[grouping].slice(0, SHOWN_SHARES);
  if (grouping === "package" || grouping === "toolchain") {
    shares.push(
      ...Object.entries(WITHOUT_PACKAGE).map(([kind, rest]) => ({ rest, bytes: usage.withoutPackage[kind] })),
    );
  }
  shares.push({ rest: "All others", bytes: shares.reduce((left, { bytes }) => left - bytes, usage.bytes) });
  return shares.filter(({ bytes }) => bytes > 0);
}

/** Labels can repeat, and commands take the name, so a share shows both. */
function shareItem({ name, label, rest, bytes }, whole) {
  const title = rest
    ? muted(rest)
    : html(
        "span",
        { class: "wrapped" },
        html("bdi", { class: "module" }, label ?? name),
        " ",
        muted(label ? name : ""),
      );
  return html("li", {}, title, muted(formatBytes(bytes)), shareBar(bytes / whole));
}
