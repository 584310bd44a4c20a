// What differs between versions of Lake. A new version needs a row here once its source has been read.
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { OutputKind } from "../formats/archive-files.js";

export interface LakeVersion {
  /** How it hashes a file's bytes. */
  fileHash: "murmur" | "bytefold";
  /** Whether it mixes that hash once more. This changed during 4.29, so a trace that lists outputs knows better. */
  wrapsFileHash: boolean;
  /** Whether those two hold for all its releases. */
  isFileHashExact: boolean;
  /** Whether it writes hashes in hex, and not in decimal. */
  spellsHex: boolean;
  /** What a `module` file has besides its `.olean`, `.ilean` and `.c`. */
  moduleOutputs: OutputKind[];
  /** How a trace's hash is made. `oleans` takes an import by its `.olean`, `views` by all that its importer sees. */
  formula: "early" | "unknown" | "oleans" | "views";
  /** Whether our formula is known to be Lake's, so that a hash which differs shows a build to be out of date. */
  isFormulaExact: boolean;
  /** The same, where `module` files are involved. */
  isModuleFormulaExact: boolean;
  /** Whether its source has been read at all. If not, no mismatch is proof. */
  isKnown: boolean;
}

/** Up to Lean 4.12, whose `.olean` files state no version. */
const FIRST: LakeVersion = {
  fileHash: "murmur",
  wrapsFileHash: false,
  isFileHashExact: false,
  spellsHex: false,
  moduleOutputs: [],
  formula: "early",
  isFormulaExact: false,
  isModuleFormulaExact: false,
  isKnown: true,
};

const EXACT = { isFormulaExact: true, isModuleFormulaExact: true };
const INEXACT = { isFormulaExact: false, isModuleFormulaExact: false };

const FIRST_UNKNOWN = 38;

/** What each version of Lean 4 changed. */
const CHANGES: [minor: number, Partial<LakeVersion>][] = [
  [13, { fileHash: "bytefold" }],
  [14, { isFileHashExact: true }],
  [16, { formula: "unknown" }],
  [20, { formula: "oleans", isFormulaExact: true }],
  [21, { fileHash: "murmur" }],
  [22, { moduleOutputs: ["olean.server", "olean.private"], isFormulaExact: false }],
  [23, { moduleOutputs: ["olean.server", "olean.private", "ir"], formula: "views", isFormulaExact: true }],
  [26, { spellsHex: true }],
  [27, EXACT],
  [29, { wrapsFileHash: true, isFileHashExact: false }],
  [30, { isFileHashExact: true }],
  [32, INEXACT],
  [33, { moduleOutputs: ["olean.server", "olean.private", "ir", "ir.sig"], ...EXACT }],
  [34, INEXACT],
  // A Lean whose source has not been read is like the newest, with the cautious value of every setting.
  [FIRST_UNKNOWN, { isKnown: false, isFileHashExact: false, ...INEXACT }],
];

const byMinor: Record<number, LakeVersion> = {};

/** `version` is as an `.olean` states it: `4.29.0-rc2`. Only the oldest releases state none. */
export function lakeVersion(version: string | undefined): LakeVersion {
  const minor = version ? (minorVersion(version) ?? FIRST_UNKNOWN) : 0;
  byMinor[minor] ??= Object.assign({}, FIRST, ...CHANGES.filter(([since]) => since <= minor).map(([, it]) => it));
  return byMinor[minor] ?? FIRST;
}

/** The 29 of `4.29.0-rc2`. */
export function minorVersion(version: string | undefined): number | undefined {
  const digits = version?.match(/^4\.(\d+)\./)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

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
