const counts = new Intl.NumberFormat("en");
const ages = new Intl.RelativeTimeFormat("en");

export const formatCount = (count) => counts.format(count);

export const countOf = (count, one, many = `${one}s`) => `${formatCount(count)} ${count === 1 ? one : many}`;

/** As the client prints it. */
export function formatBytes(bytes) {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const power = units.findLastIndex((_, index) => index === 0 || bytes >= 0.9995 * 1000 ** index);
  const value = bytes / 1000 ** power;
  return `${value.toFixed(power > 0 && value < 99.95 ? 1 : 0)} ${units[power]}`;
}

/** As `lake-cache get` prints it: rounded down, so that 100% means no miss. */
export function formatHitRate({ hits, misses }) {
  return hits + misses === 0 ? "–" : `${Math.floor((100 * hits) / (hits + misses))}%`;
}

export function formatSeconds(seconds) {
  const [minutes, hours] = [Math.round(seconds / 60), Math.round(seconds / 3600)];
  if (seconds < 59.5) return `${seconds.toFixed(seconds < 9.95 ? 1 : 0)} s`;
  if (minutes < 60) return `${minutes} min`;
  return hours < 10 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : `${formatCount(hours)} h`;
}

/** The server's days are UTC's, so every time on the page is in UTC. */
export const formatTime = (time) => `${new Date(time).toISOString().slice(0, 16).replace("T", " ")} UTC`;

export function formatAge(milliseconds) {
  const minutes = Math.floor(milliseconds / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return ages.format(-minutes, "minute");
  if (minutes < 48 * 60) return ages.format(-Math.floor(minutes / 60), "hour");
  return ages.format(-Math.floor(minutes / (24 * 60)), "day");
}
