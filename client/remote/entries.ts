import { compile } from "zod";
import { checkUntilFault, parseBounded } from "../../protocol/bounded-json.js";
import { EntryBody, type KeyInputs, type StoredEntry } from "../../protocol/entry.js";
import { LIMITS } from "../../protocol/limits.js";
import { verifySignature } from "../../protocol/signature.js";
import { totalSize } from "../formats/archive-files.js";
import { isAddedKind, isKnownKind, suffixOf, TRACE_KINDS } from "../lake/outputs.js";
import { fitsListedOutputs, isSyntheticText } from "../lake/traces/trace.js";
import type { Refusal } from "../model/build.js";
import { memoise } from "../support/memoise.js";
import type { EncodedBody } from "./replies.js";

export interface OpenedEntry {
  /** Without the text of its body: keeping thousands of those would cost more than parsing them. */
  stored: Omit<StoredEntry, "body">;
  body: EntryBody;
  /** Why it must not be used. It may still explain a miss. */
  refusal?: Refusal;
  /** The reply that it came in, with many others. */
  reply?: EncodedBody;
}

const CompiledBody = compile(EntryBody);

/** Parses what a server sent, and judges each entry. Those that do not parse (a later release's, say) are dropped. */
export async function openEntries(
  entries: StoredEntry[],
  trustedKeys: string[],
  reply?: EncodedBody,
): Promise<OpenedEntry[]> {
  // Signatures are checked on other threads while this one parses.
  const verdicts = trustedKeys.length > 0 ? entries.map((entry) => judgeSignature(entry, trustedKeys)) : [];
  const bodies = entries.map(parseBody);
  shareRepeats(bodies);
  const refusals = await Promise.all(verdicts);
  return entries.flatMap(({ signature, scope, uploader, uploadedAt }, index) => {
    const body = bodies[index];
    if (body === undefined) return [];
    const stored = { signature, scope, uploader, uploadedAt };
    return { stored, body, reply, refusal: refusals[index] ?? judgeBody(body) };
  });
}

async function judgeSignature({ body, signature }: StoredEntry, trustedKeys: string[]): Promise<Refusal | undefined> {
  if (signature === undefined) return "unsigned";
  if (!trustedKeys.includes(signature.publicKey)) return "untrusted-signer";
  return (await verifySignature(body, signature)) ? undefined : "bad-signature";
}

function parseBody(entry: StoredEntry): EntryBody | undefined {
  try {
    // A short text cannot hold too many values, and nearly all are short.
    const json = entry.body.length < LIMITS.jsonValues ? JSON.parse(entry.body) : parseBounded(entry.body);
    return checkUntilFault(CompiledBody, json).data;
  } catch {
    return undefined;
  }
}

/** A run keeps every entry that it was offered. The entries of one reply repeat their inputs and each other's names. */
function shareRepeats(bodies: (EntryBody | undefined)[]): void {
  const text = memoise((value: string) => value);
  const pins = memoise((json: string): KeyInputs["pins"] => JSON.parse(json));
  for (const body of bodies) {
    if (body === undefined) continue;
    const { inputs } = body;
    [body.module, body.build] = [text(body.module), text(body.build)];
    [inputs.toolchain, inputs.lakefile] = [text(inputs.toolchain), text(inputs.lakefile)];
    inputs.pins = pins(JSON.stringify(inputs.pins));
    // Copies, since the parser's lists have room to spare.
    body.files = body.files.slice();
    body.imports = body.imports.map(({ module, build, key }) => ({
      module: text(module),
      build: build && text(build),
      key: key && text(key),
    }));
  }
}

/** The trace of a hit in Lake's artifact cache has no log, so `--wfail` would pass what it should not. */
function judgeBody(body: EntryBody): Refusal | undefined {
  if (!canInstall(body)) return "unknown-files";
  return isSyntheticText(body.traces.trace) ? "no-warnings" : undefined;
}

/** Kinds become file names, so only safe ones pass. An uploader that knew fewer than its Lake left some out. */
function canInstall({ files, traces, output, listing }: EntryBody): boolean {
  const kinds = files.map((file) => file.kind);
  if (listing !== undefined) return kinds.join() === "listing";
  if (output !== undefined) return kinds.join() === "file" && totalSize(files) <= LIMITS.fileBytes;
  return (
    kinds.every((kind) => isKnownKind(kind) || isAddedKind(kind)) &&
    new Set(kinds.map(suffixOf)).size === kinds.length &&
    TRACE_KINDS.filter((kind) => kind in traces).length === Object.keys(traces).length &&
    kinds.includes("olean") &&
    traces.trace !== undefined &&
    fitsListedOutputs(traces.trace, kinds) &&
    totalSize(files) <= LIMITS.moduleBytes
  );
}
