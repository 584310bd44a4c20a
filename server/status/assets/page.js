import { describeStep, hitRateChart } from "./chart.js";
import { showContents } from "./contents.js";
import { byId, say, show } from "./elements.js";
import { cacheRow, coverageOf, missedItems, totalTiles, uploadItems } from "./figures.js";
import { formatTime } from "./format.js";
import { ask, forgetToken, NO_ANSWER, savedToken, saveToken, tokenIn } from "./session.js";
import { setUpItems } from "./set-up.js";

const REFRESH_MS = 30_000;
/** A frozen server neither answers nor fails. After this long the page says so, and goes on waiting. */
const PATIENCE_MS = 3000;
const TIMEOUT_MS = 25_000;
const SIGN_IN_TIMEOUT_MS = 5000;
const PERIODS = { day: "24 hours", week: "7 days", month: "30 days" };

/** The server's last reply. */
let status;
/** Why the last request brought no newer one. */
let failure = "";
/** Why the last token was not taken. It stays until the viewer tries again. */
let refusal = "";
let newestRequest = 0;
let newestSignIn = 0;
/** The step of the chart that is read out. */
let step;

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = tokenIn(byId("token").value);
  byId("token").value = "";
  void signIn(token);
});
byId("sign-out").addEventListener("click", () => {
  signOut("");
  byId("token").focus();
});
byId("period").addEventListener("change", ({ target }) => {
  setAddress({ period: target.value });
  void refresh();
});
byId("caches").addEventListener("click", (event) => {
  if (!event.target.hash || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  setAddress({ cache: event.target.hash.slice(1) });
  render();
});
byId("chart").addEventListener("keydown", moveStep);
byId("chart").addEventListener("focus", () => readOut(step ?? chosenCache().series.length - 1));
byId("chart").addEventListener("blur", () => readOut(undefined));
byId("chart").addEventListener("pointerleave", ({ pointerType, target }) => {
  if (pointerType === "mouse" && target !== document.activeElement) readOut(undefined);
});
addEventListener("hashchange", render);
new ResizeObserver(renderChart).observe(byId("chart"));
setInterval(() => document.hidden || refresh(), REFRESH_MS);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
byId("period").querySelector(`[value=${chosenPeriod()}]`).checked = true;
void refresh();

async function refresh() {
  const request = ++newestRequest;
  const token = savedToken();
  const slow = setTimeout(() => request === newestRequest && showReply({ problem: NO_ANSWER }), PATIENCE_MS);
  const reply = await ask(`v1/status?period=${chosenPeriod()}`, token, TIMEOUT_MS);
  clearTimeout(slow);
  if (request !== newestRequest) return;
  if (reply.refused && token !== null) signOut(`The token was not accepted: ${reply.problem}`);
  else showReply(reply);
}

function showReply({ body, problem }) {
  failure = problem === undefined ? "" : `${problem} The page will try again shortly.`;
  status = body ?? status;
  render();
}

/** A token is saved only once the server has accepted it. */
async function signIn(token) {
  const attempt = ++newestSignIn;
  const reply =
    token === undefined
      ? { problem: "That is not a token. Copy it again, with nothing around it." }
      : await ask(`v1/status?period=${chosenPeriod()}`, token, SIGN_IN_TIMEOUT_MS);
  if (attempt !== newestSignIn) return;
  if (reply.body === undefined) {
    refusal = `${reply.refused ? "The token was not accepted" : "You were not signed in"}: ${reply.problem}`;
    render();
    return refresh();
  }
  saveToken(token);
  refusal = "";
  // What is still on its way was asked for without the token.
  newestRequest++;
  // A public cache that was on show must not hide the token's own.
  const shown = reply.body.caches.find(({ name }) => name === namedCache());
  if (shown !== undefined && shown.permission === undefined) setAddress({ cache: "" });
  const hadFocus = byId("sign-in").contains(document.activeElement);
  showReply(reply);
  if (hadFocus) byId("sign-out").focus();
  if (status.period !== chosenPeriod()) await refresh();
}

function signOut(reason) {
  forgetToken();
  setAddress({ cache: "" });
  refusal = reason;
  status = undefined;
  render();
  void refresh();
}

/** In place, so that the Back button cannot bring back a private cache's name. */
function setAddress({ period = chosenPeriod(), cache = namedCache() }) {
  history.replaceState(
    null,
    "",
    location.pathname + (period === "day" ? "" : `?period=${period}`) + (cache && `#${cache}`),
  );
}

function chosenPeriod() {
  const period = new URLSearchParams(location.search).get("period");
  return Object.hasOwn(PERIODS, period) ? period : "day";
}

function namedCache() {
  return location.hash.slice(1);
}

/** The one in the address, or else one that the token is for. */
function chosenCache() {
  const caches = status?.caches ?? [];
  const own = caches.filter(({ permission }) => permission !== undefined);
  const likely = own.length > 0 ? own : caches;
  return caches.find(({ name }) => name === namedCache()) ?? likely.find(({ entries }) => entries > 0) ?? likely[0];
}

function render() {
  const cache = chosenCache();
  const viewer = status?.viewer;
  const coverage = cache && coverageOf(cache, viewer);
  byId("version").textContent = status?.version ?? "";
  byId("sign-in").hidden = savedToken() !== null;
  byId("signed-in").hidden = savedToken() === null;
  byId("viewer").textContent = viewer ? `${viewer.subject} (${viewer.permission})` : "";
  renderNotices(cache, viewer);

  byId("figures").hidden = cache === undefined;
  byId("cache-name").textContent = cache?.name ?? "";
  byId("coverage").textContent = coverage?.totals ?? "";
  byId("missed-coverage").textContent = coverage?.missed ?? "";
  show("totals", cache && totalTiles(cache));
  show(
    "caches",
    status?.caches.map((each) => cacheRow(each, each === cache)),
  );
  show("uploads", cache && uploadItems(cache.recentUploads, status.now));
  show("missed", cache && missedItems(cache.mostMissed));
  show("set-up", setUpItems(status?.publicUrl ?? new URL(".", location).href.replace(/\/$/, ""), cache, viewer));
  showContents(cache, status?.now);
  renderChart();
}

function renderNotices(cache, viewer) {
  say("problem", refusal.endsWith(NO_ANSWER) ? refusal : [refusal, failure].filter(Boolean).join(" "));
  const isOld = status !== undefined && failure !== "";
  say("old", isOld ? `These figures are old: the ${PERIODS[status.period]} up to ${formatTime(status.now)}.` : "");

  const rebuilding =
    "This cache serves nothing until its index is rebuilt. If that lasts, the server's log has the cause.";
  say("unavailable", cache?.unavailable ? rebuilding : "");

  const isAbsent = status !== undefined && namedCache() !== "" && namedCache() !== cache?.name;
  const wayOut = viewer ? "Check the name, or use another token." : "Sign in if it is private.";
  say("not-found", isAbsent ? `The address names a cache that you cannot see. ${wayOut}` : "");

  byId("nothing-visible").hidden = cache !== undefined || status === undefined || isOld;
  byId("why-nothing").textContent = viewer
    ? "The caches that this token is for do not exist. An admin can make one with lake-cache cache create."
    : "Sign in with a token to see the caches that it can read.";
}

function renderChart() {
  const series = chosenCache()?.series;
  const width = byId("chart").clientWidth;
  const chart = series && width > 0 ? [hitRateChart({ series, period: status.period, width, point: readOut })] : [];
  byId("chart").replaceChildren(...chart);
  readOut(step);
}

function moveStep(event) {
  const last = chosenCache().series.length - 1;
  const from = step ?? last;
  const to = { ArrowLeft: from - 1, ArrowDown: from - 1, ArrowRight: from + 1, ArrowUp: from + 1, Home: 0, End: last };
  if (to[event.key] === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  readOut(Math.max(0, Math.min(last, to[event.key])));
}

function readOut(index) {
  const series = chosenCache()?.series ?? [];
  const chart = byId("chart");
  step = series[index] && index;
  const text =
    step === undefined ? "What lake-cache get could use. Times are UTC" : describeStep(series[step], status.period);
  byId("readout").textContent = text;
  chart.setAttribute("aria-valuemax", series.length - 1);
  chart.setAttribute("aria-valuenow", step ?? 0);
  chart.setAttribute("aria-valuetext", text);
  for (const [position, column] of chart.querySelectorAll(".column").entries()) {
    column.classList.toggle("current", position === step);
  }
}
