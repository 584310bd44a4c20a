// The trace beside a file that is not a module's: an object file, a library, an executable, a custom target's file.
import { fold, fromHex, type Hash, type HexHash, mix, NIL, toHex } from "../hash.js";
import { isCommand, type LogEntry, parseTrace, type TraceInput } from "./trace.js";

export interface FileTrace {
  depHash: HexHash;
  /** As a tree. Empty before Lean 4.20, and in traces that came out of Lake's artifact cache. */
  inputs: TraceInput[];
  /** Lake's hash of the file, where the trace has it. */
  output: Hash | undefined;
  /** The same, as its `.hash` file would hold it. */
  spelledOutput: string | undefined;
  /** Written for a hit in Lake's artifact cache. */
  isSynthetic: boolean;
  /** The programs that Lake ran, without the prompt. */
  commands: string[];
  /** Whether all of them ran in Lake's own folder. */
  ranInRoot: boolean;
  json: Record<string, unknown>;
}

/** Undefined when Lake could not read it either, or its inputs do not add up to its hash. */
export function parseFileTrace(text: string): FileTrace | undefined {
  const trace = parseTrace(text);
  if (trace === undefined) return undefined;
  const { inputs, depHash, isSynthetic, json = {} } = trace;
  if (inputs.length > 0 && !addsUp(inputs, depHash)) return undefined;
  const spelled = typeof json.outputs === "string" ? (json.outputs.split(".")[0] ?? "") : "";
  const isHex = json.schemaVersion !== undefined && /^[0-9a-f]{16}$/.test(spelled);
  const output = isHex ? fromHex(spelled) : /^\d{1,20}$/.test(spelled) ? BigInt.asIntN(64, BigInt(spelled)) : undefined;
  const commands = logOf(json)
    .filter(isCommand)
    .map(({ message }) => message.slice(message.indexOf("> ") + 2));
  return {
    depHash: toHex(depHash),
    inputs,
    output,
    spelledOutput: output === undefined ? undefined : spelled,
    isSynthetic,
    commands,
    ranInRoot: logOf(json).every((entry) => !isCommand(entry) || entry.message.startsWith(".> ")),
    json,
  };
}

function addsUp(inputs: TraceInput[], depHash: Hash): boolean {
  return fold(inputs.map(({ hash }) => hash)) === depHash;
}

function logOf(json: Record<string, unknown>): LogEntry[] {
  return (json.log ?? []) as LogEntry[];
}

/** The inputs that have no parts, in order. */
export function leavesOf(inputs: TraceInput[]): TraceInput[] {
  return inputs.flatMap((input) => (input.parts.length === 0 ? input : leavesOf(input.parts)));
}

/** The inputs that have parts. */
export function groupsOf(inputs: TraceInput[]): TraceInput[] {
  return inputs.flatMap((input) => (input.parts.length === 0 ? [] : [input, ...groupsOf(input.parts)]));
}

/** The hashes that may stand in a trace for a file with these: Lake mixes one again for each job that hands it on. */
export function tracedForms(hashes: readonly HexHash[]): Hash[] {
  return hashes.map(fromHex).flatMap((hash) => [hash, mix(NIL, hash), mix(NIL, mix(NIL, hash))]);
}

const LEAN_CAPTION = /^Lean (\S+), commit /;
/** `traceArgs: #[-O3]`, and the platform, whose name some builds of Lean leave empty. */
const VALUE_CAPTION = /^[\w.?]+: |^$|^\w+-\w+-[\w.-]+$/;
const EMPTY = new Set([NIL, fold([NIL])]);

/** Whether it follows from the toolchain, the platform and the lakefile. */
export function isSetting({ caption, hash }: TraceInput): boolean {
  return EMPTY.has(hash) || LEAN_CAPTION.test(caption) || VALUE_CAPTION.test(caption);
}

/** Whether it links or archives a file that Lake did not hash, such as one that another build tool hands over. */
export function hasUnhashedInput({ inputs }: FileTrace): boolean {
  const lists = groupsOf(inputs).filter(({ caption }) => /(?:[oO]bjs|Libs)$/.test(caption));
  return lists.some(({ parts }) => leavesOf(parts).some(({ caption, hash }) => caption === "<nil>" && EMPTY.has(hash)));
}

/** The version of Lean among its inputs. */
export function tracedLean({ inputs }: FileTrace): string | undefined {
  return leavesOf(inputs).flatMap(({ caption }) => LEAN_CAPTION.exec(caption)?.[1] ?? [])[0];
}

/** As an entry holds it: without commands, and with other captions, which Lake does not read. */
export function printFileTrace(
  { json, inputs }: FileTrace,
  captionOf: (input: TraceInput) => string,
  scrub: (text: string) => string,
): string {
  const rename = (pairs: unknown, parsed: TraceInput[]): unknown =>
    parsed.map((input, index) => {
      const value = (pairs as [string, unknown][])[index]?.[1];
      return [captionOf(input), Array.isArray(value) ? rename(value, input.parts) : value];
    });
  const log = logOf(json)
    .filter((entry) => !isCommand(entry))
    .map((entry) => ({ ...entry, message: scrub(entry.message) }));
  return JSON.stringify({ ...json, inputs: rename(json.inputs, inputs), log });
}
