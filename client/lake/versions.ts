import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";

/** Where Lake puts things when a lakefile does not say. */
export interface Layout {
  buildDir: string;
  leanLibDir: string;
}

const OLDEST: Layout = { buildDir: "build", leanLibDir: "lib" };
/** From v4.3.0-rc2. */
const MIDDLE: Layout = { buildDir: ".lake/build", leanLibDir: "lib" };
/** From v4.18.0-rc1. */
const NEWEST: Layout = { ...MIDDLE, leanLibDir: "lib/lean" };

/** `release` is a toolchain's name, or what `lean --version` prints. */
export function defaultLayout(release: string, root: string, warnings: string[]): Layout {
  const layout = layoutOfRelease(release) ?? layoutOnDisk(root);
  if (layout !== undefined) return layout;
  warnings.push("The toolchain does not tell where Lake keeps outputs, so .lake/build/lib/lean is assumed.");
  return NEWEST;
}

function layoutOfRelease(release: string): Layout | undefined {
  const date = /nightly-(\d{4}-\d\d-\d\d)/.exec(release)?.[1];
  if (date !== undefined) {
    // The nightlies in the two gaps may have either layout.
    if (date < "2023-11-01") return OLDEST;
    if (date > "2023-11-18" && date < "2025-02-09") return MIDDLE;
    return date > "2025-02-28" ? NEWEST : undefined;
  }
  const [, major, minor, rest] = /(?::v|version )(\d+)\.(\d+)(\S*)/.exec(release) ?? [];
  if (major === undefined) return undefined;
  if (Number(major) > 4 || Number(minor) >= 18) return NEWEST;
  return Number(minor) < 3 || (minor === "3" && rest?.startsWith(".0-rc1")) ? OLDEST : MIDDLE;
}

function layoutOnDisk(root: string): Layout | undefined {
  return [NEWEST, MIDDLE, OLDEST].find(({ buildDir, leanLibDir }) => {
    const dir = join(root, buildDir, leanLibDir);
    return existsSync(dir) && readdirSync(dir).length > 0;
  });
}
