// What is computed from an entry's fields. It is apart from the schemas, whose library takes longer to load than a
// `get` with nothing to do takes to read its records.
import { sha256 } from "./digest.js";
import type { EntryBody, EntryFile } from "./entry.js";

export const ENTRY_VERSION = 1;

/** Names a set of output files whatever their encoding, and order. */
export function contentId(files: readonly EntryFile[]): string {
  const lines = files.map((file) => `${file.kind} ${file.sha256}`);
  return sha256(lines.sort().join("\n"));
}

export function ownKeyFrom(parts: unknown[]): string {
  return sha256(JSON.stringify(parts)).slice(0, 32);
}

type Described = Pick<EntryBody, "package" | "module" | "inputs">;

/** For an entry that states no own key. It does not show its arguments, so the whole lakefile must be the same. */
export function impliedOwnKey({ package: owner, module, inputs }: Described): string {
  const { toolchain, lakefile, source, extra = "", platform = "" } = inputs;
  return ownKeyFrom(["lake-cache implied own key 1", toolchain, owner, module, lakefile, source, extra, platform]);
}

export function ownKeyOf(body: EntryBody): string {
  return body.ownKey ?? impliedOwnKey(body);
}
