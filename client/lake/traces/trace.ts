// Every format of Lake's `.trace` files.

import { fold, fromHex, type Hash } from "../hash.js";
import { isAddedKind, isAddedSuffix, type OutputKind, suffixOf } from "../outputs.js";

export interface TraceInput {
  caption: string;
  hash: Hash;
  /** What `hash` is the fold of, where the trace lists it. */
  parts: TraceInput[];
}

export interface Trace {
  depHash: Hash;
  /** Empty before Lean 4.20, and in traces that came out of a cache. */
  inputs: TraceInput[];
  /** By suffix. From Lean 4.22. */
  outputs?: Record<OutputKind, Hash>;
  /** Written for a hit in Lake's artifact cache. */
  isSynthetic: boolean;
  /** How Lake ran Lean. */
  command?: string;
  /** Something in it whose meaning is not known here. */
  unknown?: string;
  /** An output that it lists and that cannot be carried. Without that file, Lake would not accept the others. */
  unknownOutput?: string;
  /** Absent for a bare number. */
  json?: Record<string, unknown>;
}

const SCHEMA_VERSION = "2025-09-10";
const FIELDS = new Set(["schemaVersion", "depHash", "inputs", "outputs", "log", "synthetic"]);
const OLEAN_PARTS = ["olean", "olean.server", "olean.private"] as const;
const OUTPUT_FIELDS = new Map<string, OutputKind>([
  ["i", "ilean"],
  ["c", "c"],
  ["r", "ir"],
  ["rs", "ir.sig"],
  ["b", "bc"],
]);
/** Whether it is a `module` file, and Lake's own archive of the other outputs. */
const OUTPUT_NOTES = new Set(["m", "l"]);
/** Within what an entry and an archive can list. */
const MAX_OUTPUTS = 20;
/** Far above Lake's, and low enough to recurse through. */
const MAX_DEPTH = 100;

/** Undefined when Lake could not read it either. The inputs take most of the time. */
export function parseTrace(text: string, { withInputs = true } = {}): Trace | undefined {
  const bare = parseDecimal(text.trim());
  if (bare !== undefined) return { depHash: bare, inputs: [], isSynthetic: false };

  const json = parseObject(text);
  if (json === undefined) return undefined;
  const parseHash = json.schemaVersion === undefined ? parseDecimal : parseHex;
  const depHash = parseHash(json.depHash);
  if (depHash === undefined) return undefined;

  const log = json.log ?? [];
  if (!Array.isArray(log) || !log.every(isLogEntry)) return undefined;
  const inputs = withInputs ? parseInputs(json.inputs ?? [], parseHash) : [];
  const { outputs, unknownOutput } = parseOutputs(json.outputs, parseHash);
  return {
    depHash,
    inputs: inputs ?? [],
    outputs,
    isSynthetic: json.synthetic === true,
    command: log.find(isCommand)?.message,
    unknown: unknownField(json) ?? unknownOutput ?? (inputs === undefined ? "inputs of another form" : undefined),
    unknownOutput,
    json,
  };
}

/** Whether these kinds have all that a trace lists, and no added output besides. Far quicker than parsing all of it. */
export function fitsListedOutputs(text: string, kinds: string[]): boolean {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    // Like a trace that is a bare number, it lists nothing.
  }
  const { outputs = {}, unknownOutput } = parseOutputs(isObject(json) ? json.outputs : undefined, () => 0n);
  const suffixes = kinds.map(suffixOf);
  return (
    unknownOutput === undefined &&
    Object.keys(outputs).every((suffix) => suffixes.includes(suffix)) &&
    kinds.filter(isAddedKind).every((kind) => Object.hasOwn(outputs, suffixOf(kind)))
  );
}

/** The hash that a trace records of an output. */
export function listedHash({ outputs = {} }: Trace, kind: OutputKind): Hash | undefined {
  return Object.hasOwn(outputs, suffixOf(kind)) ? outputs[suffixOf(kind)] : undefined;
}

/** For a trace as an entry holds it, without spaces. A quote inside a string would be escaped. */
export const isSyntheticText = (text = "") => text.includes('"synthetic":true');

/** Whether a second job writes the `.c` and the IR, under an `.ir.trace` of its own. */
export function postponesCompilation(trace: Trace): boolean {
  return trace.outputs !== undefined && trace.outputs.c === undefined;
}

export interface LogEntry {
  level: string;
  message: string;
}

export function isCommand(entry: LogEntry): boolean {
  return entry.level === "trace" && /^[^\n]*?> /.test(entry.message);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isLogEntry(value: unknown): value is LogEntry {
  return isObject(value) && typeof value.level === "string" && typeof value.message === "string";
}

type HashParser = (value: unknown) => Hash | undefined;

function parseDecimal(value: unknown): Hash | undefined {
  if (typeof value !== "string" || !/^\d{1,20}$/.test(value)) return undefined;
  const number = BigInt(value);
  return number >> 64n === 0n ? BigInt.asIntN(64, number) : undefined;
}

function parseHex(value: unknown): Hash | undefined {
  return typeof value === "string" && /^[0-9a-f]{16}$/i.test(value) ? fromHex(value) : undefined;
}

function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) && fitsDepth(value, MAX_DEPTH) ? value : undefined;
  } catch {
    return undefined;
  }
}

function fitsDepth(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  const children = Array.isArray(value) ? value : Object.values(value);
  return depth > 0 && children.every((child) => fitsDepth(child, depth - 1));
}

function unknownField(json: Record<string, unknown>): string | undefined {
  const { schemaVersion = SCHEMA_VERSION } = json;
  if (schemaVersion !== SCHEMA_VERSION) return `the schema ${JSON.stringify(schemaVersion)}`;
  const field = Object.keys(json).find((name) => !FIELDS.has(name));
  return field === undefined ? undefined : `the field ${JSON.stringify(field)}`;
}

function parseInputs(list: unknown, parseHash: HashParser): TraceInput[] | undefined {
  if (!Array.isArray(list)) return undefined;
  const inputs: TraceInput[] = [];
  for (const pair of list) {
    if (!Array.isArray(pair) || pair.length !== 2 || typeof pair[0] !== "string") return undefined;
    const [caption, value] = pair;
    const parts = Array.isArray(value) ? parseInputs(value, parseHash) : [];
    if (parts === undefined) return undefined;
    const hash = Array.isArray(value) ? fold(parts.map((part) => part.hash)) : parseHash(value);
    if (hash === undefined) return undefined;
    inputs.push({ caption, hash, parts });
  }
  return inputs;
}

function parseOutputs(json: unknown, parseHash: HashParser): { outputs?: Trace["outputs"]; unknownOutput?: string } {
  if (json === undefined || json === null) return {};
  if (!isObject(json) || !Array.isArray(json.o)) return { unknownOutput: "outputs of another form" };
  const listed: [field: string, kind: OutputKind | undefined, value: unknown][] = [];
  for (const [index, value] of json.o.entries()) listed.push(["o", OLEAN_PARTS[index], value]);
  for (const [field, value] of Object.entries(json)) {
    if (field === "o" || value === null || typeof value === "boolean" || OUTPUT_NOTES.has(field)) continue;
    const known = OUTPUT_FIELDS.get(field);
    for (const item of known ? [value] : [value].flat()) listed.push([field, known, item]);
  }

  const outputs: Trace["outputs"] = {};
  let unknownOutput: string | undefined;
  for (const [index, [field, known, value]] of listed.entries()) {
    const [, digits, suffix = ""] = (typeof value === "string" && /^([^.]*)\.?(.*)$/s.exec(value)) || [];
    const [kind, hash] = [known ?? (isAddedSuffix(suffix) ? suffix : undefined), parseHash(digits)];
    if (kind === undefined || hash === undefined || Object.hasOwn(outputs, kind) || index >= MAX_OUTPUTS)
      unknownOutput = `the output ${JSON.stringify(field)}`;
    else outputs[kind] = hash;
  }
  return { outputs, unknownOutput };
}
