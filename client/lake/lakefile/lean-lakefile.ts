import { isTable, type Table } from "../../support/toml.js";
import { normaliseName, parseLooseName } from "../names.js";
import { leanTokens } from "../sources/tokens.js";
import { COMPUTED, UnclearLakefile } from "./configuration.js";
import { createEvaluator, type Scope } from "./evaluate.js";
import { type Command, isOneOf, splitAt, splitCommands, type Tree, tokenTrees } from "./syntax.js";

interface LeanLakefile {
  /** What `lakefile.toml` would say, with COMPUTED for each value that is not literal. */
  table: Table;
  /** Why it may declare other libraries or executables than the table lists. */
  doubt: string | undefined;
}

const TARGET_KINDS = ["lean_lib", "lean_exe", "input_file", "input_dir", "extern_lib"];
const LAYOUT_KEYWORDS = ["package", "lean_lib", "lean_exe"];

/** A declaration that is not a list of fields may set any of them. */
const ALL_COMPUTED = Object.fromEntries(
  `srcDir buildDir leanLibDir irDir roots globs root path toLeanConfig needs precompileModules`
    .split(" ")
    .map((field) => [field, COMPUTED]),
);

/** Reads the declarations of a `lakefile.lean` without running it. */
export function readLeanLakefile(text: string): LeanLakefile {
  try {
    return readDeclarations(tokenTrees(text));
  } catch (error) {
    if (!(error instanceof UnclearLakefile)) throw error;
    // The name still finds a layout that lake-cache.toml states.
    const tokens = [...leanTokens(text)];
    const name = declaredName(tokens.find((_, index) => tokens[index - 1]?.text === "package"));
    return { table: { name, toLeanConfig: COMPUTED }, doubt: error.message };
  }
}

function readDeclarations(trees: Tree[]): LeanLakefile {
  const commands = splitCommands(trees);
  const evaluate = createEvaluator();
  const constants = new Map<string, unknown>();
  const scope: Scope = (name) => constants.get(name);
  const define = (name: string, value: unknown) => constants.set(name, constants.has(name) ? COMPUTED : value);
  const lists: Record<string, Table[]> = Object.fromEntries([...TARGET_KINDS, "require"].map((kind) => [kind, []]));
  const packages: Table[] = [];
  const defaultTargets: unknown[] = [];
  let isDefault = false;
  let doubt = generatedDeclaration(trees);

  function fieldsOf([first, ...rest]: Tree[]): Table {
    if (first === undefined) return {};
    const braces: Tree = { ...first, kind: "group", text: "{", items: rest };
    const term = isOneOf(first, "where") ? [braces] : isOneOf(first, ":=") ? rest : [first, ...rest];
    const fields = evaluate(term, scope);
    return isTable(fields) ? fields : ALL_COMPUTED;
  }

  for (const command of commands) {
    const { keyword, line, isConditional } = command;
    // An `else` belongs to the `meta if` around the command.
    const body = isConditional && isOneOf(command.body.at(-1), "else") ? command.body.slice(0, -1) : command.body;
    const name = declaredName(body[0]);
    if (keyword === "attribute" && isDefaultMark(body[0])) defaultTargets.push(...body.slice(1).map(declaredName));
    if (keyword === "@[") isDefault = isDefaultMark(command.opener);
    // A custom target on the attribute's line is no command of its own.
    if (isDefault && (keyword !== "@[" || body.length > 0)) {
      const custom = isOneOf(body[0], "target") ? declaredName(body[1]) : undefined;
      defaultTargets.push(isConditional ? COMPUTED : keyword === "@[" ? (custom ?? COMPUTED) : name);
      isDefault = false;
    }
    if (keyword === "require") lists.require?.push(requirement(command, (term) => evaluate(term, scope)));
    else if (name === undefined) {
      if (LAYOUT_KEYWORDS.includes(keyword)) doubt ??= `the ${keyword} on line ${line} has no literal name`;
    } else if (keyword === "def" || keyword === "abbrev") {
      const [signature = [], ...values] = splitAt(body, ":=");
      const isConstant =
        !isConditional && values.length === 1 && (signature.length === 1 || isOneOf(signature[1], ":"));
      define(name, isConstant ? evaluate(values[0] ?? [], scope) : COMPUTED);
    } else if (keyword === "package") {
      packages.push({ ...(isConditional ? ALL_COMPUTED : fieldsOf(body.slice(1))), name });
    } else if (isConditional && LAYOUT_KEYWORDS.includes(keyword)) {
      doubt ??= `the ${keyword} on line ${line} is under \`meta if\``;
    } else if (TARGET_KINDS.includes(keyword) || keyword === "target") {
      lists[keyword]?.push({ ...fieldsOf(body.slice(1)), name });
      // `needs` refers to a target by its constant.
      define(name, name);
    }
  }
  if (packages.length === 0) doubt ??= "it has no `package` declaration";
  return { table: { ...packages[0], ...markedDrivers(trees), ...lists, defaultTargets }, doubt };
}

const DRIVER_FIELDS = { test_driver: "testDriver", test_runner: "testDriver", lint_driver: "lintDriver" };

/** The fields that `@[test_driver] lean_exe name` and its like stand for. */
function markedDrivers(trees: Tree[]): Table {
  const fields = trees.flatMap((tree, index) => {
    if (tree.text !== "@[" || !isOneOf(trees[index + 1], "lean_exe")) return [];
    const marks = Object.entries(DRIVER_FIELDS).filter(([mark]) => tree.items.some((item) => isOneOf(item, mark)));
    return marks.map(([, field]) => [field, declaredName(trees[index + 2])]);
  });
  return Object.fromEntries(fields);
}

function isDefaultMark(attributes: Tree | undefined): boolean {
  return attributes?.items.some((tree) => isOneOf(tree, "default_target")) ?? false;
}

function declaredName(tree: Pick<Tree, "kind" | "text"> | undefined): string | undefined {
  if (tree?.kind === "string") return parseLooseName(tree.text);
  return tree?.kind === "word" && tree.text !== "where" ? normaliseName(tree.text) : undefined;
}

/** `require ["scope" /] name [@ version] [from source] [with options]` */
function requirement({ body, isConditional }: Command, evaluate: (term: Tree[]) => unknown): Table {
  const name = declaredName(isOneOf(body[1], "/") ? body[2] : body[0]);
  const [head = [], ...options] = splitAt(body, "with");
  const source = splitAt(head, "from")[1];
  return {
    name,
    isConditional,
    path: source === undefined || isOneOf(source[0], "git") ? undefined : evaluate(source),
    options: literalOptions(options.flat()),
  };
}

const MAP_WORD = /^(?:_|String|(?:Lean\.)?(?:(?:mk)?NameMap)?(?:(?:^|\.)(?:empty|insert|ofList|ofArray))*)$/;
const MAP_SYMBOLS = ["|", ">", "<|", "$", ",", ":", "∅", "else"];

/** The options of a map that is made of literals alone, such as ``NameMap.empty.insert `a "b" |>.insert `c "d"``. */
function literalOptions(term: Tree[]): Table | typeof COMPUTED {
  const leaves = (trees: Tree[]): Tree[] =>
    trees.flatMap((tree) => (tree.kind === "group" ? leaves(tree.items) : tree));
  const isStructure = (tree: Tree) =>
    isOneOf(tree, ...MAP_SYMBOLS) || ((tree.kind === "word" || tree.kind === "dotted") && MAP_WORD.test(tree.text));
  const literals = leaves(term).filter((tree) => !isStructure(tree));
  const options: Table = {};
  for (let at = 0; at < literals.length; at += 2) {
    const [name, value] = literals.slice(at, at + 2);
    if (name?.kind !== "name" || value?.kind !== "string") return COMPUTED;
    options[name.text] = value.text;
  }
  return options;
}

/** In brackets, these keywords are part of a macro or an attribute that declares something. */
function generatedDeclaration(trees: Tree[]): string | undefined {
  for (const { items } of trees) {
    const keyword = items.find((item) => isOneOf(item, ...LAYOUT_KEYWORDS));
    const doubt = keyword ? `line ${keyword.line} makes a ${keyword.text} by program` : generatedDeclaration(items);
    if (doubt !== undefined) return doubt;
  }
  return undefined;
}
