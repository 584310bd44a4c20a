import { svg } from "./elements.js";
import { countOf, formatHitRate } from "./format.js";

const LEFT = 58;
const RATE = { top: 8, bottom: 158 };
const VOLUME = { top: 170, bottom: 206 };
const HEIGHT = 230;
const LABEL_WIDTH = 72;

const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DATE = { month: "short", day: "numeric" };
const WEEKDAY_TIME = { weekday: "short", ...TIME };
const TIME_FORMATS = { day: TIME, week: WEEKDAY_TIME, month: DATE };

/** The hit rate as a line, above bars for the number of modules. `point` is told which step the pointer is on. */
export function hitRateChart({ series, period, width, point: onPoint }) {
  const step = (width - LEFT) / series.length;
  const points = series.map((point, index) => {
    const modules = point.hits + point.misses;
    const label = labelOf(point, period);
    return { ...point, modules, label, x: LEFT + (index + 0.5) * step, y: rateY(point.hits / modules) };
  });
  const busy = points.filter((point) => point.modules > 0);
  return svg(
    "svg",
    { width, height: HEIGHT, "aria-hidden": true },
    ...axes(points, width, step),
    ...(busy.length > 0 ? [...rateLine(busy), ...volumeBars(busy, step)] : [emptyLabel(width)]),
    ...points.map((point, index) => column(point, step, () => onPoint(index))),
  );
}

export function describeStep(point, period) {
  const modules = point.hits + point.misses;
  const figures = modules > 0 ? `${formatHitRate(point)} of ${countOf(modules, "module")}` : "no runs";
  return `${labelOf(point, period)} UTC: ${figures}`;
}

const labelOf = ({ at }, period) => new Date(at).toLocaleString("en", { ...TIME_FORMATS[period], timeZone: "UTC" });

const rateY = (rate) => RATE.bottom - rate * (RATE.bottom - RATE.top);

function axes(points, width, step) {
  const sideLabel = (y, text) => svg("text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, text);
  const rule = (y) => svg("line", { class: "grid", x1: LEFT, x2: width, y1: y, y2: y });
  const wanted = Math.max(LABEL_WIDTH / step, points.length / 8);
  const every = [4, 6, 8, 12].find((count) => count >= wanted) ?? points.length;
  const labelled = points.filter((point, index) => index % every === 1 && point.x + LABEL_WIDTH / 2 < width);
  return [
    ...[0, 0.25, 0.5, 0.75, 1].flatMap((rate) => [rule(rateY(rate)), sideLabel(rateY(rate), `${rate * 100}%`)]),
    rule(VOLUME.bottom),
    sideLabel(VOLUME.bottom - 12, "modules"),
    ...labelled.map(({ x, label }) => svg("text", { x, y: HEIGHT - 6, "text-anchor": "middle" }, label)),
  ];
}

function rateLine(points) {
  const line = points.map(({ x, y }) => `${x},${y}`).join(" ");
  return [
    svg("polygon", {
      class: "area",
      points: `${points[0].x},${RATE.bottom} ${line} ${points.at(-1).x},${RATE.bottom}`,
    }),
    svg("polyline", { class: "rate", points: line }),
    ...points.map(({ x, y }) => svg("circle", { class: "dot", cx: x, cy: y, r: 3 })),
  ];
}

function volumeBars(points, step) {
  const most = Math.max(...points.map((point) => point.modules));
  return points.map(({ x, modules }) => {
    const height = Math.max(1, (modules / most) * (VOLUME.bottom - VOLUME.top));
    return svg("rect", { class: "volume", x: x - step * 0.3, y: VOLUME.bottom - height, width: step * 0.6, height });
  });
}

function emptyLabel(width) {
  return svg("text", { x: (LEFT + width) / 2, y: rateY(0.6), "text-anchor": "middle" }, "No runs in this period");
}

function column(point, step, onEnter) {
  const area = svg("rect", { class: "column", x: point.x - step / 2, y: 0, width: step, height: VOLUME.bottom });
  area.addEventListener("pointerenter", onEnter);
  return area;
}
