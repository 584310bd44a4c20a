import { readFileSync } from "node:fs";
import { relative } from "node:path";
import { LIMITS } from "../../../protocol/limits.js";
import { LakeCacheError } from "../../support/errors.js";
import { toHex } from "../hash.js";
import { outputPath, outputStems, type TraceKind } from "../outputs.js";
import type { Module, Workspace } from "../workspace.js";
import { isCommand, isObject, type LogEntry, parseTrace, postponesCompilation, type Trace } from "./trace.js";

/** A trace's share of an entry, which also lists the module's imports. */
const MAX_BYTES: Record<TraceKind, number> = { trace: LIMITS.entryBytes / 2, "ir.trace": LIMITS.entryBytes / 8 };

const LOG_CUT: LogEntry = { level: "info", message: "lake-cache left out further messages: the log was too long" };

/** A module's traces as an entry holds them: good for Lake, and the same wherever the module was built. */
export function readScrubbedTraces(
  module: Module,
  workspace: Workspace,
): { traces: Record<string, string>; depHash: string } {
  const traces: Record<string, string> = {};
  const read = (kind: TraceKind) => {
    const path = outputPath(outputStems(module), kind);
    const trace = parseTrace(readFileSync(path, "utf8"));
    const text = trace && scrub(trace, module, workspace, MAX_BYTES[kind]);
    if (trace === undefined || text === undefined) {
      throw new LakeCacheError("bad-trace", `${path} is damaged.`, { hint: "Delete it and run `lake build`." });
    }
    traces[kind] = text;
    return trace;
  };
  const trace = read("trace");
  if (module.isModuleFile && postponesCompilation(trace)) read("ir.trace");
  return { traces, depHash: toHex(trace.depHash) };
}

function scrub(trace: Trace, module: Module, workspace: Workspace, maxBytes: number): string | undefined {
  if (trace.json === undefined) return BigInt.asUintN(64, trace.depHash).toString();
  const folders = () => [module.package.dir, workspace.root, ...foldersOfBuild(trace, module)];
  const scrubText = createPathScrubber(folders, portableSourcePath(module));
  const { inputs, outputs, log, ...rest } = trace.json;
  const json = mapStrings(rest, scrubText) as Record<string, unknown>;

  if (inputs !== undefined) {
    const source = trace.inputs.find((input) => input.caption.endsWith(".lean"))?.caption;
    json.inputs = mapStrings(inputs, (caption) => {
      if (caption === source) return portableSourcePath(module);
      return isAbsoluteAnywhere(caption) ? (caption.split(/[\\/]/).at(-1) ?? "") : scrubText(caption);
    });
  }
  // `l` is Lake's own archive of the outputs, which is not restored.
  if (outputs !== undefined)
    json.outputs = mapStrings(isObject(outputs) ? { ...outputs, l: undefined } : outputs, scrubText);
  const messages = ((log ?? []) as LogEntry[]).filter((entry) => !isCommand(entry));
  if (log !== undefined) json.log = mapStrings(messages, scrubText);
  return shrunkTo(maxBytes, json);
}

/** Gives up the end of the log first, and then the inputs, which Lake does not read. */
function shrunkTo(maxBytes: number, json: Record<string, unknown>): string | undefined {
  const whole = JSON.stringify(json);
  if (bytesInEntry(whole) <= maxBytes) return whole;

  const log = (json.log ?? []) as LogEntry[];
  // The note is a warning in place of any that is dropped, so that `lake build --wfail` still fails.
  const note = { ...LOG_CUT, level: log.some((entry) => entry.level === "warning") ? "warning" : "info" };
  for (const base of [json, { ...json, inputs: [] }]) {
    let room = maxBytes - bytesInEntry(JSON.stringify({ ...base, log: [note] }));
    if (room < 0) continue;
    const kept = log.filter((entry) => {
      room -= bytesInEntry(JSON.stringify(entry));
      return room >= 0;
    });
    return JSON.stringify({ ...base, log: kept.length === log.length ? log : [...kept, note] });
  }
  return undefined;
}

/** An entry holds a trace as a JSON string, so quotes and backslashes count double. */
function bytesInEntry(text: string): number {
  return Buffer.byteLength(JSON.stringify(text));
}

function mapStrings(value: unknown, change: (text: string) => string): unknown {
  if (typeof value === "string") return change(value);
  if (Array.isArray(value)) return value.map((item) => mapStrings(item, change));
  if (!isObject(value)) return value;
  const fields = Object.keys(value).sort();
  return Object.fromEntries(fields.map((field) => [field, mapStrings(value[field], change)]));
}

const ABSOLUTE = /^(?:[\\/]|[A-Za-z]:[\\/])/;
const MAY_HOLD_ABSOLUTE = /(?<![\w.-])[\\/]/;
const NOTHING = /(?!)/;

function isAbsoluteAnywhere(path: string): boolean {
  return ABSOLUTE.test(path);
}

/** The source's path within its package, the same on every system. */
function portableSourcePath(module: Module): string {
  return relative(module.package.dir, module.sourcePath).replaceAll("\\", "/");
}

/** Makes the paths under these folders relative, in either spelling. Only the path `source` may hold a space. */
export function createPathScrubber(listFolders: () => string[], source?: string): (text: string) => string {
  // Few traces have a path in their text, and the pattern takes longer to compile than a trace to read.
  let pattern: RegExp | undefined;
  return (text) => {
    if (!MAY_HOLD_ABSOLUTE.test(text)) return text;
    pattern ??= pathPattern(listFolders(), source);
    return text.replace(pattern, (_, path: string | undefined) => path?.replaceAll("\\", "/") || ".");
  };
}

/** Matches a path under one of the folders, and captures the rest of it. */
function pathPattern(given: string[], source: string | undefined): RegExp {
  const folders = given
    .map((folder) => folder.split(/[\\/]+/).filter((part, index) => index === 0 || part !== ""))
    .filter((parts) => parts.length > 1)
    .sort((a, b) => b.length - a.length)
    .map((parts) => parts.map(escapeRegExp).join("[\\\\/]+"));
  if (folders.length === 0) return NOTHING;

  const spelled = source?.split("/").map(escapeRegExp).join("[\\\\/]") ?? NOTHING.source;
  const rest = `[\\\\/]+(?:\\.[\\\\/]+)*(${spelled}|[^\\s:'"\`]*)`;
  return new RegExp(`(?<![\\w.\\\\/-])(?:${folders.join("|")})(?:${rest}|(?![\\w-]|\\.\\w))`, "gi");
}

function foldersOfBuild({ inputs, command = "" }: Trace, module: Module): string[] {
  const folders: (string | undefined)[] = [];
  const source = inputs.find((input) => input.caption.endsWith(".lean"))?.caption.replaceAll("\\", "/");
  if (source !== undefined) {
    const tidy = source.replace(/\/(?:\.\/)+/g, "/");
    const suffixes = [`/${portableSourcePath(module)}`, `/${module.parts.join("/")}.lean`];
    const suffix = suffixes.find((it) => tidy.toLowerCase().endsWith(it.toLowerCase()));
    if (suffix !== undefined) folders.push(tidy.slice(0, -suffix.length));
  }

  // The command starts with LEAN_PATH, which lists the build folder of each package, and then names Lean's program.
  const start = command.slice(0, Math.max(0, command.search(/[\\/]bin[\\/]lean(?:\.exe)? /)));
  const paths = start.split(/[ =;:](?=[A-Za-z]:[\\/])|(?<![ =;:][A-Za-z]):(?=\/)|[ =;](?=[\\/])/);
  folders.push(paths.at(-1));
  for (const path of paths) {
    const end = path.search(/[\\/]\.lake[\\/]/);
    if (end > 0) folders.push(path.slice(0, end));
  }
  return [...new Set(folders)].filter((it): it is string => it !== undefined && it.length < 4096 && ABSOLUTE.test(it));
}

function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}
