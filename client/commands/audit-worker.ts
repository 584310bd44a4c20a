import { sha256 } from "../../protocol/digest.js";
import type { EntryFile } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { unpackArchive } from "../formats/archive.js";
import { unpackFile } from "../formats/file-archive.js";
import { mix, murmur, NIL, toHex } from "../lake/hash.js";
import { errorMessage } from "../support/errors.js";
import { serveTasks } from "../support/pool.js";

/** A file as an entry describes it. Traces hold Lake's hash of each output from Lean 4.22. */
export interface ListedFile extends EntryFile {
  lakeHash?: string;
}

export interface AuditTask {
  archive: Uint8Array;
  /** The files of each entry that names the archive. */
  lists: ListedFile[][];
}

export interface Finding {
  verdict: "wrong" | "unchecked";
  code: string;
  message: string;
}

/** For each list, nothing if it is true. */
export type AuditReply = (Finding | undefined)[];

type Decoded = { sha256: string; lakeHashes: string[] }[] | Finding;

serveTasks<AuditTask, AuditReply>(async ({ archive, lists }) => {
  // The decoder goes by the kinds and sizes. Honest entries agree on those, and so share one decoding.
  const byShape = new Map<string, Decoded>();
  const findings: AuditReply = [];
  for (const files of lists) {
    const shape = files.map(({ kind, size }) => `${kind} ${size}`).join();
    const decoded = byShape.get(shape) ?? (await decode(archive, files));
    byShape.set(shape, decoded);
    findings.push(compare(files, decoded));
  }
  return findings;
});

async function decode(archive: Uint8Array, files: ListedFile[]): Promise<Decoded> {
  try {
    const [first] = files;
    if (first?.kind === "file" || first?.kind === "listing") {
      return [{ sha256: await unpackFile(archive, first, () => {}), lakeHashes: [] }];
    }
    return (await unpackArchive(archive, files)).map(({ bytes }) => {
      const hash = murmur(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
      // Lake's file hash changed during Lean 4.29, and a trace may hold either.
      return { sha256: sha256(bytes), lakeHashes: [hash, mix(NIL, hash)].map(toHex) };
    });
  } catch (error) {
    const code = errorCode(error);
    if (code === "bad-archive")
      return wrong("other-files", "its archive does not decode to files of the listed kinds and sizes");
    return { verdict: "unchecked", code: code ?? "failed", message: errorMessage(error) };
  }
}

function compare(files: ListedFile[], decoded: Decoded): Finding | undefined {
  if (!Array.isArray(decoded)) return decoded;
  const other = files.find((file, index) => file.sha256 !== decoded[index]?.sha256);
  if (other) return wrong("other-bytes", `its archive holds another .${other.kind} than the one that it lists`);
  const untraced = files.find(({ lakeHash }, index) => lakeHash && !decoded[index]?.lakeHashes.includes(lakeHash));
  return untraced && wrong("other-trace", `its trace records another .${untraced.kind} than its archive holds`);
}

const wrong = (code: string, message: string): Finding => ({ verdict: "wrong", code, message });
