import { elanFolderName } from "../elan.js";
import { minorVersion } from "../versions.js";
import type { Toolchain } from "../workspace.js";
import { FAULTS, type Fault } from "./faults.js";

/** What an `.olean` says of the Lean that wrote it. */
export interface OleanHeader {
  /** 0 up to Lean 4.3, 1 from 4.4, and 2 or more from 4.14. */
  format: number;
  /** From format 2: `4.29.0-rc2`. A format that we cannot read names its Lean in words that no release has. */
  version?: string;
  /** From format 1. */
  githash?: string;
}

export const OLEAN_HEADER_BYTES = 88;
const NEWEST_FORMAT = 4;

/** Releases whose `.olean` header has a commit and no version, by the start of that commit. */
const RELEASES = new Map([
  ["ca7d6dadb9e1", "4.4.0"],
  ["1a3021f98e55", "4.5.0"],
  ["a5bc9013ab13", "4.6.0"],
  ["dac66e47e32f", "4.6.1"],
  ["6fce8f7d5cd1", "4.7.0"],
  ["df668f00e6c0", "4.8.0"],
  ["8f9843a4a5fe", "4.9.0"],
  ["1b78cb4836cf", "4.9.1"],
  ["c375e19f6b65", "4.10.0"],
  ["dc2533473114", "4.12.0"],
  ["6d22e0e5cc5a", "4.13.0"],
]);

/** Undefined when the bytes do not start an `.olean`. */
export function parseOleanHeader(bytes: Buffer): OleanHeader | undefined {
  if (bytes.toString("latin1", 0, 16) === "oleanfile!!!!!!!") return { format: 0 };
  const format = bytes[5];
  if (bytes.toString("latin1", 0, 5) !== "olean" || !format || bytes.length < (format === 1 ? 56 : 88))
    return undefined;
  if (format === 1) return { format, githash: paddedText(bytes, 6, 48) };
  if (format > NEWEST_FORMAT) return { format, version: `with .olean format ${format}` };
  return { format, version: paddedText(bytes, 7, 40), githash: paddedText(bytes, 40, 80) };
}

export function releaseAt(githash = ""): string | undefined {
  return RELEASES.get(githash.slice(0, 12));
}

function paddedText(bytes: Buffer, start: number, end: number): string | undefined {
  return bytes.toString("latin1", start, end).match(/^[!-~]+/)?.[0];
}

/** Whether the project's toolchain wrote an `.olean` with this header. `elanFolder` is where the trace says Lean ran. */
export function checkToolchain(
  toolchain: Toolchain,
  header: OleanHeader,
  elanFolder: string | undefined,
): Fault | undefined {
  if (header.format > NEWEST_FORMAT) return FAULTS.toolchainUnknown(toolchain.name);
  const release = releaseAt(header.githash);
  // A release and its last candidate can be one commit.
  const version = header.version ?? (toolchain.version?.startsWith(`${release}-rc`) ? undefined : release);
  const matches =
    sameCommit(toolchain, header) ??
    sameVersion(toolchain, version) ??
    formatMismatch(toolchain, header) ??
    sameElanFolder(toolchain, elanFolder);
  if (matches) return undefined;
  if (matches === undefined) return FAULTS.toolchainUnknown(toolchain.name);

  const commit = header.githash && `commit ${header.githash.slice(0, 12)}`;
  const built = version !== undefined && version !== toolchain.version ? version : commit;
  return FAULTS.otherToolchain(built ? `Lean ${built}` : "another version of Lean", toolchain.name);
}

function sameCommit({ githash }: Toolchain, header: OleanHeader): boolean | undefined {
  return githash && header.githash ? githash.slice(0, 40) === header.githash.slice(0, 40) : undefined;
}

function sameVersion(toolchain: Toolchain, version: string | undefined): boolean | undefined {
  if (version === undefined) return undefined;
  if (toolchain.version !== undefined) return version === toolchain.version;
  const nightly = toolchain.name.match(/^leanprover\/lean4-nightly:(nightly-\d{4}-\d\d-\d\d)$/)?.[1];
  // A nightly's version ends in its name, where it ends in anything but `-pre`.
  return nightly === undefined || version.endsWith("-pre") ? undefined : version.endsWith(nightly);
}

/** The header's format can rule a toolchain out, and never in. */
function formatMismatch(toolchain: Toolchain, { format }: OleanHeader): false | undefined {
  const minor = minorVersion(toolchain.version);
  if (minor === undefined) return undefined;
  const isPossible = format === 0 ? minor <= 3 : format === 1 ? minor >= 3 && minor <= 13 : minor >= 13;
  return isPossible ? undefined : false;
}

function sameElanFolder({ name }: Toolchain, elanFolder: string | undefined): boolean | undefined {
  if (!elanFolder?.includes("---") || !/:.*\d/.test(name)) return undefined;
  return elanFolder === elanFolderName(name);
}
