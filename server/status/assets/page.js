import { describeStep, hitRateChart } from "./chart.js";
import { showContents } from "./contents.js";
import { byId, say, show } from "./elements.js";
import {
  cacheRow,
  coverageOf,
  missedItems,
  sharedBuildItems,
  totalTiles,
  uploadItems,
  visibilityOf,
} from "./figures.js";
import { countOf, formatTime } from "./format.js";
import { ask, forgetToken, savedToken, saveToken, tokenIn } from "./session.js";
import { showSetUp } from "./set-up.js";

const REFRESH_MS = 30_000;
/** A frozen server neither answers nor fails. After this long the page says so, and goes on waiting. */
const PATIENCE_MS = 3000;
const STILL_WAITING = "The server does not answer yet. The page is still waiting.";
const PERIODS = { day: "24 hours", week: "7 days", month: "30 days" };

/** The server's last reply. */
let status;
/** Why the last request brought no newer one. It goes with the next reply. */
let failure = "";
/** What was wrong with the last token. It stays until the viewer tries again. */
let refusal = "";
let newestRequest = 0;
let newestSignIn = 0;
let isSigningIn = false;
/** The cache whose figures are on show until the viewer chooses one. A refresh does not change it. */
let firstShown;
/** The step of the chart that is read out. */
let step;

// As the client does, the page sends a token to another machine over plain HTTP only with the viewer's leave.
byId("plain-http").hidden = isSecureContext;
byId("allow-http").disabled = isSecureContext;
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  void signIn(tokenIn(byId("token").value));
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
byId("set-up-cache").addEventListener("change", ({ target }) => {
  setAddress({ cache: target.value });
  render();
});
byId("chart").addEventListener("keydown", moveStep);
byId("chart").addEventListener("focus", () => readOut(step ?? shownCache().series.length - 1));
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

async function askStatus(token, isWanted) {
  const slow = setTimeout(() => isWanted() && showFailure(STILL_WAITING), PATIENCE_MS);
  const reply = await ask(`v1/status?period=${chosenPeriod()}`, token, "caches");
  clearTimeout(slow);
  return reply;
}

async function refresh() {
  const request = ++newestRequest;
  const token = savedToken();
  const { body, problem, refused } = await askStatus(token, () => request === newestRequest);
  if (request !== newestRequest) return;
  if (body !== undefined) showStatus(body);
  else if (refused && token !== null) signOut(`The token was not accepted: ${problem}`);
  else showFailure(`${problem} The page will try again shortly.`);
}

function showStatus(body) {
  status = body;
  failure = "";
  if (!status.caches.some(({ name }) => name === firstShown)) firstShown = likelyCache(status.caches)?.name;
  render();
}

function showFailure(text) {
  failure = text;
  render();
}

/** A token is saved only once the server has accepted it. Until the server has judged it, it stays in the field. */
async function signIn(token) {
  const attempt = ++newestSignIn;
  if (token === undefined) return refuseToken("That is not a token. Copy it again, with nothing around it.");
  refusal = "";
  isSigningIn = true;
  render();
  const { body, problem, refused } = await askStatus(token, () => attempt === newestSignIn);
  if (attempt !== newestSignIn) return;
  isSigningIn = false;
  if (refused) return refuseToken(`The token was not accepted: ${problem}`);
  if (body === undefined) return showFailure(`You were not signed in. ${problem}`);

  saveToken(token);
  byId("token").value = "";
  // What is still on its way was asked for without the token.
  newestRequest++;
  // A public cache that was on show must not hide the token's own.
  const shown = body.caches.find(({ name }) => name === namedCache());
  if (shown !== undefined && shown.permission === undefined) setAddress({ cache: "" });
  firstShown = undefined;
  const hadFocus = byId("sign-in").contains(document.activeElement);
  showStatus(body);
  if (hadFocus) byId("sign-out").focus();
  if (status.period !== chosenPeriod()) await refresh();
}

function refuseToken(reason) {
  byId("token").value = "";
  isSigningIn = false;
  refusal = reason;
  render();
  if (failure !== "") void refresh();
}

function signOut(reason) {
  forgetToken();
  setAddress({ cache: "" });
  refusal = reason;
  status = undefined;
  firstShown = undefined;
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

/** The cache that the viewer chose, here or by following a link. */
function chosenCache() {
  return status?.caches.find(({ name }) => name === namedCache());
}

function shownCache() {
  return chosenCache() ?? status?.caches.find(({ name }) => name === firstShown);
}

/** One that the token is for, and that holds something. */
function likelyCache(caches) {
  const own = caches.filter(({ permission }) => permission !== undefined);
  const likely = own.length > 0 ? own : caches;
  return likely.find(({ entries }) => entries > 0) ?? likely[0];
}

function render() {
  const cache = shownCache();
  const viewer = status?.viewer;
  const coverage = cache && coverageOf(cache, viewer);
  byId("version").textContent = status?.version ?? "";
  byId("sign-in").hidden = savedToken() !== null;
  byId("sign-in-button").textContent = isSigningIn ? "Signing in…" : "Sign in";
  byId("signed-in").hidden = savedToken() === null;
  byId("viewer").textContent = viewer ? `${viewer.subject} (${viewer.permission})` : "";
  renderNotices(cache, viewer);

  byId("figures").hidden = cache === undefined;
  byId("cache-name").textContent = cache?.name ?? "";
  byId("visibility").textContent = cache ? visibilityOf(cache) : "";
  byId("coverage").textContent = coverage?.totals ?? "";
  byId("missed-coverage").textContent = coverage?.missed ?? "";
  show("totals", cache && totalTiles(cache));
  show(
    "caches",
    status?.caches.map((each) => cacheRow(each, each === cache)),
  );
  show("uploads", cache && uploadItems(cache.recentUploads, status.now));
  show("missed", cache && missedItems(cache.mostMissed));
  renderSharedBuilds(cache);
  showSetUp(status, chosenCache());
  showContents(cache, status?.now);
  renderChart();
}

function renderSharedBuilds(cache) {
  const { sharedBuilds = [], builtTwice = 0 } = cache ?? {};
  byId("shared-card").hidden = sharedBuilds.length + builtTwice === 0;
  show("shared", sharedBuildItems(sharedBuilds));
  say("built-twice", cache ? `Compiled twice in ${PERIODS[status.period]}: ${countOf(builtTwice, "module")}.` : "");
}

function renderNotices(cache, viewer) {
  say("problem", [refusal, failure].filter(Boolean).join(" "));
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
  const series = shownCache()?.series;
  const width = byId("chart").clientWidth;
  const chart = series && width > 0 ? [hitRateChart({ series, period: status.period, width, point: readOut })] : [];
  byId("chart").replaceChildren(...chart);
  readOut(step);
}

function moveStep(event) {
  const last = shownCache().series.length - 1;
  const from = step ?? last;
  const to = { ArrowLeft: from - 1, ArrowDown: from - 1, ArrowRight: from + 1, ArrowUp: from + 1, Home: 0, End: last };
  if (to[event.key] === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  readOut(Math.max(0, Math.min(last, to[event.key])));
}

function readOut(index) {
  const series = shownCache()?.series ?? [];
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
