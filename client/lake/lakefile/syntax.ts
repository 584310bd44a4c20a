import { leanTokens, type Token } from "../sources/tokens.js";
import { UnclearLakefile } from "./configuration.js";

/** A token, or a bracket with all that it encloses. */
export interface Tree {
  kind: Token["kind"] | "group";
  /** For a group, its opening bracket. */
  text: string;
  items: Tree[];
  line: number;
  column: number;
  startsLine: boolean;
}

const CLOSERS = new Map(Object.entries({ "(": ")", "[": "]", "#[": "]", "@[": "]", "{": "}", "⟨": "⟩" }));
const closers = new Set(CLOSERS.values());
const MAX_DEPTH = 100;

export function tokenTrees(text: string): Tree[] {
  const top: Tree[] = [];
  const open: Tree[] = [];
  let [line, lineStart, scanned, previousEnd] = [1, 0, 0, 0];
  for (const token of leanTokens(text)) {
    for (; scanned < token.start; scanned++) {
      if (text[scanned] === "\n") [line, lineStart] = [line + 1, scanned + 1];
    }
    const place = { line, column: token.start - lineStart, startsLine: lineStart >= previousEnd };
    const tree: Tree = { kind: token.kind, text: token.text, items: [], ...place };
    previousEnd = token.end;
    if (token.kind === "unterminated") throw new UnclearLakefile(`the ${token.text} on line ${line} is not closed`);
    if (token.kind === "symbol" && closers.has(token.text)) {
      if (CLOSERS.get(open.pop()?.text ?? "") === token.text) continue;
      throw new UnclearLakefile(`the ${token.text} on line ${line} closes no such bracket`);
    }
    (open.at(-1)?.items ?? top).push(tree);
    if (token.kind === "symbol" && CLOSERS.has(token.text)) {
      tree.kind = "group";
      if (open.push(tree) > MAX_DEPTH) throw new UnclearLakefile(`brackets nest too deeply on line ${line}`);
    }
  }
  if (open[0] !== undefined) throw new UnclearLakefile(`the ${open[0].text} on line ${open[0].line} is not closed`);
  return top;
}

/** Whether it is one of these keywords, symbols or opening brackets. */
export function isOneOf(tree: Tree | undefined, ...texts: string[]): boolean {
  return (tree?.kind === "word" || tree?.kind === "symbol" || tree?.kind === "group") && texts.includes(tree.text);
}

export function splitAt(trees: Tree[], separator: string): Tree[][] {
  const pieces: Tree[][] = [[]];
  for (const tree of trees) {
    if (isOneOf(tree, separator)) pieces.push([]);
    else pieces.at(-1)?.push(tree);
  }
  return pieces;
}

/** The `name := value` pairs of a structure, set apart by commas or by lines. Undefined for any other form. */
export function splitFields(trees: Tree[]): Map<string, Tree[]> | undefined {
  const pieces: Tree[][] = [[]];
  for (const [index, tree] of trees.entries()) {
    const isAligned = tree.startsLine && tree.column <= (trees[0]?.column ?? 0);
    if (isAligned && tree.kind === "word" && !isOneOf(trees[index - 1], ":=", "++", "/")) pieces.push([tree]);
    else if (isOneOf(tree, ",", ";")) pieces.push([]);
    else pieces.at(-1)?.push(tree);
  }
  const fields = new Map<string, Tree[]>();
  for (const piece of pieces) {
    const [name, assign, ...value] = piece;
    if (name === undefined) continue;
    if (name.kind !== "word" || (assign !== undefined && !isOneOf(assign, ":="))) return undefined;
    // A `:=` that no `let` accounts for belongs to a field that the split has missed.
    if (splitAt(value, ":=").length > splitAt(value, "let").length) return undefined;
    fields.set(name.text, assign === undefined ? [name] : value);
  }
  return fields;
}

export interface Command {
  keyword: string;
  /** The keyword's own tree, which for `@[` holds the attributes. */
  opener: Tree;
  line: number;
  body: Tree[];
  /** Under `meta if`. */
  isConditional: boolean;
}

/** Reserved words, which start a command wherever they stand. */
const RESERVED = new Set(`package lean_lib lean_exe input_file input_dir extern_lib require def abbrev`.split(" "));
/** These start one only at the start of a line. */
const OPENERS = new Set(
  `@[ # import open namespace section end variable set_option attribute instance theorem structure inductive private
  public protected partial unsafe noncomputable meta macro syntax elab run_cmd target script post_update module_facet
  library_facet package_facet cache_service`.split(/\s+/),
);
const CONTINUATIONS = ["where", "from", "git", "with", "then", "else"];

export function splitCommands(trees: Tree[]): Command[] {
  const commands: Command[] = [];
  /** The column of the `meta if` that the text is in, and whether it takes the next command whatever its column. */
  let condition: { column: number; takesNext: boolean } | undefined;
  for (const [index, tree] of trees.entries()) {
    if (!startsCommand(trees, index)) {
      if (condition !== undefined && isOneOf(tree, "then", "else")) condition.takesNext = true;
      commands.at(-1)?.body.push(tree);
      continue;
    }
    if (condition?.takesNext === false && tree.startsLine && tree.column <= condition.column) condition = undefined;
    commands.push({
      keyword: tree.text,
      opener: tree,
      line: tree.line,
      body: [],
      isConditional: condition !== undefined,
    });
    if (condition !== undefined && !isOneOf(tree, "@[", "private", "public")) condition.takesNext = false;
    if (isOneOf(tree, "meta") && isOneOf(trees[index + 1], "if"))
      condition ??= { column: tree.column, takesNext: false };
  }
  return commands;
}

function startsCommand(trees: Tree[], index: number): boolean {
  const tree = trees[index];
  if (tree === undefined || !isOneOf(tree, tree.text)) return false;
  if (RESERVED.has(tree.text) || tree.text === "@[") return true;
  if (!tree.startsLine || isOneOf(trees[index + 1], ":=")) return false;
  if (OPENERS.has(tree.text)) return true;
  // Fields and values may stand in the first column too.
  const continues = isOneOf(tree, ...CONTINUATIONS) || isOneOf(trees[index - 1], ":=", "++", "/", "where");
  return tree.kind === "word" && tree.column === 0 && !continues;
}
