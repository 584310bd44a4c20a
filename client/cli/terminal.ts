// All of the client's output goes through here. Results go to standard output, and everything else to standard error.
import { stripVTControlCharacters } from "node:util";
import { formatSize } from "../../protocol/quantities.js";
import type { Progress } from "../settings/run-options.js";

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };
export type Style = keyof typeof STYLES;

/** A line is made of plain parts, and parts with a style. */
export type Part = string | [Style, string];

/** Whether the cursor stands in a progress bar, which any other output must clear first. */
let barShown = false;
const warned = new Set<string>();
let resultStream: NodeJS.WriteStream | undefined;

/** Keeps standard output for the object of `--json`, or for the command of `exec`. */
export function reserveOutput(): void {
  resultStream = process.stderr;
}

export function printJson(value: unknown): void {
  clearBar();
  process.stdout.write(`${JSON.stringify(value)}\n`);
}

export function print(...parts: Part[]): void {
  printParagraphs([parts]);
}

/** On a terminal, each is wrapped between words. It goes on under its own indentation, or at column `indent`. */
export function printParagraphs(paragraphs: Part[][], indent?: number): void {
  const stream = resultStream ?? process.stdout;
  write(stream, paragraphs, (text) => wrap(text, widthOf(stream), indent));
}

/** Never wrapped: for tables, and for what is to be copied. */
export function printLines(lines: Part[][]): void {
  write(resultStream ?? process.stdout, lines, (text) => text);
}

export function printNote(...parts: Part[]): void {
  write(process.stderr, [parts], (text) => wrap(text, widthOf(process.stderr)));
}

/** Once, though several steps of one command may come upon the same thing. */
export function printWarning(message: string): void {
  if (warned.has(message)) return;
  warned.add(message);
  printNote(["yellow", "warning: "], message);
}

/** Aligns every column but the last. */
export function printTable(header: string[], rows: string[][]): void {
  const widths = header.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column]?.length ?? 0)));
  const align = (row: string[]) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd();
  printLines([[["bold", align(header)]], ...rows.map((row) => [align(row)])]);
}

function showBar(text: string): void {
  process.stderr.write(`\r${text.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
  barShown = true;
}

function clearBar(): void {
  if (barShown) process.stderr.write("\r\x1b[K");
  barShown = false;
}

function isInteractive(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== "dumb" && !process.env.CI;
}

/** "1 module", "6,839 modules". */
export function count(number: number, noun: string, plural = `${noun}s`): string {
  return `${grouped(number)} ${number === 1 ? noun : plural}`;
}

/** By hand, because loading the locale data costs a fast command a tenth of its time. */
export function grouped(number: number): string {
  return String(number).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** "2.5 s", "4 min 10 s", "3 h 5 min". */
export function duration(seconds: number): string {
  const [whole, minutes] = [Math.round(seconds), Math.round(seconds / 60)];
  if (whole < 60) return `${whole < 10 ? seconds.toFixed(1) : whole} s`;
  return whole < 3600
    ? `${Math.floor(whole / 60)} min ${whole % 60} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** The date of a timestamp, in UTC. */
export function day(timestamp: number): string {
  return new Date(timestamp).toISOString().slice(0, 10);
}

/** A timestamp to the minute, as `purge --since` takes it. */
export function minute(timestamp: number): string {
  return `${new Date(timestamp).toISOString().slice(0, 16)}Z`;
}

function write(stream: NodeJS.WriteStream, lines: Part[][], layOut: (text: string) => string): void {
  clearBar();
  const colour = stream.isTTY === true && process.env.TERM !== "dumb" && !process.env.NO_COLOR;
  const render = (part: Part) => {
    if (typeof part === "string") return defuse(part);
    return colour ? `\x1b[${STYLES[part[0]]}m${defuse(part[1])}\x1b[0m` : defuse(part[1]);
  };
  stream.write(lines.map((parts) => `${layOut(parts.map(render).join(""))}\n`).join(""));
}

const widthOf = (stream: NodeJS.WriteStream) => (stream.isTTY && stream.columns) || Infinity;

/** A command in backquotes counts as one word, so that it can be copied. A word that is too long is left whole. */
export function wrap(text: string, width: number, indent = text.search(/[^ ]|$/)): string {
  if (text.length <= width) return text;
  let column = 0;
  return text.replace(/( *)((?:`[^`]*`|[^ ])+)/g, (spaced, gap: string, word: string) => {
    const length = [...stripVTControlCharacters(word)].length;
    const breaks = column > indent && column + gap.length + length > width;
    column = (breaks ? indent : column + gap.length) + length;
    return breaks ? `\n${" ".repeat(indent)}${word}` : spaced;
  });
}

/** Names and messages come from files and servers. They must not steer the terminal, or start a line of a CI log. */
function defuse(text: string): string {
  return text
    .replace(/\s*\n\s*/g, " ")
    .replace(/\p{Cc}/gu, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

const LABELS = {
  checking: "Checking",
  restoring: "Restoring",
  uploading: "Uploading",
  sharing: "Building with other jobs",
  waiting: "Waiting for other maintenance",
  reading: "Reading",
  removing: "Removing",
};
const BAR_WIDTH = 28;
const BAR_INTERVAL_MS = 80;
const LINE_INTERVAL_MS = 5000;

/** A bar on a terminal, and a plain line now and then in a log. A quick run shows neither. */
export function showProgress(): (progress: Omit<Progress, "phase"> & { phase: keyof typeof LABELS }) => void {
  const interactive = isInteractive(process.stderr);
  let shownAt = Date.now();
  return ({ phase, done, total, bytes }) => {
    if (Date.now() - shownAt < (interactive ? BAR_INTERVAL_MS : LINE_INTERVAL_MS)) return;
    shownAt = Date.now();
    const figures = `${grouped(done)}/${grouped(total)}${bytes > 0 ? `, ${formatSize(bytes)}` : ""}`;
    if (!interactive) return printNote(`${LABELS[phase]} ${figures}`);
    const filled = Math.floor((BAR_WIDTH * done) / Math.max(total, done, 1));
    showBar(`${LABELS[phase]} ${"█".repeat(filled)}${"░".repeat(BAR_WIDTH - filled)} ${figures}`);
  };
}
