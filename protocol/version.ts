import { readFileSync } from "node:fs";

/** This package's version. The path is from dist/protocol. */
export function packageVersion(): string {
  return JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")).version;
}

/** Compares versions such as 0.10.2 and 1.0.0-rc.2. A release is newer than its own pre-releases. */
export function isNewer(version: string, other: string): boolean {
  const ranked = (text: string) => text.replace(/\+.*/, "").replace(/^[\d.]+$/, "$&-zzz");
  return ranked(version).localeCompare(ranked(other), "en", { numeric: true }) > 0;
}
