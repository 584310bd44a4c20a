import { isTable } from "../../support/toml.js";
import { normaliseName } from "../names.js";
import { COMPUTED } from "./configuration.js";
import { isOneOf, splitAt, splitFields, type Tree } from "./syntax.js";

/** The value of a constant. Names are kept apart from strings, as `++` joins them with a dot. */
export type Scope = (name: string) => unknown;

class LeanName {
  constructor(readonly text: string) {}
}

/** Bounds on what a few lines of doubling or nesting could otherwise ask for. */
const MAX_STEPS = 1_000_000;
const MAX_DEPTH = 100;

/**
 * The value of a term made of literals, constants, `++`, `/`, `map` and Lake's constructors, shaped as
 * `lakefile.toml` would have it. Any other term is COMPUTED.
 */
export function createEvaluator(): (term: Tree[], scope: Scope) => unknown {
  let steps = 0;

  function evaluate(term: Tree[], scope: Scope): unknown {
    steps += term.reduce((sum, tree) => sum + 1 + tree.text.length, 0);
    if (steps > MAX_STEPS) return COMPUTED;
    const trees = bracketTail(term);
    const paths = splitAt(trees, "++").map((operand) =>
      splitAt(operand, "/")
        .map((application) => apply(application, scope))
        .reduce(joinPaths),
    );
    return paths.reduce(append);
  }

  /** Each use of a constant costs its size, so no value outgrows the steps taken. */
  function use(word: string, scope: Scope): unknown {
    const value = steps > MAX_STEPS ? COMPUTED : lookUp(word, scope);
    steps += sizeOf(value, 0);
    return steps > MAX_STEPS ? COMPUTED : value;
  }

  function apply([head, argument, ...surplus]: Tree[], scope: Scope): unknown {
    if (head === undefined || surplus.length > 0) return COMPUTED;
    if (argument === undefined) return atom(head, scope);
    if (head.kind !== "word" && head.kind !== "dotted") return COMPUTED;
    if (head.kind === "word" && head.text.endsWith(".map")) {
      return map(use(head.text.slice(0, -".map".length), scope), argument.items, scope);
    }
    if (head.kind === "word" && scope(head.text) !== undefined) return COMPUTED;
    return construct(head.text.replace(QUALIFIER, ""), atom(argument, scope));
  }

  function map(list: unknown, [fun, variable, arrow, ...body]: Tree[], scope: Scope): unknown {
    if (!Array.isArray(list) || !isOneOf(fun, "fun", "λ") || !isOneOf(arrow, "=>", "↦")) return COMPUTED;
    if (variable?.kind !== "word" || body.some((tree) => isOneOf(tree, "fun", "λ"))) return COMPUTED;
    return list.map((item) => evaluate(body, (name) => (name === variable.text ? item : scope(name))));
  }

  function atom(tree: Tree, scope: Scope): unknown {
    if (tree.kind === "string") return tree.text;
    if (tree.kind === "number") return BigInt(tree.text);
    if (tree.kind === "name") return new LeanName(tree.text);
    if (tree.kind === "word") return use(tree.text, scope);
    if (tree.kind === "dotted") return CONSTANTS.has(`.${tree.text}`) ? CONSTANTS.get(`.${tree.text}`) : COMPUTED;
    if (isOneOf(tree, "(")) return evaluate(splitAt(tree.items, ":")[0] ?? [], scope);
    if (isOneOf(tree, "{")) return structure(tree.items, scope);
    if (!isOneOf(tree, "#[", "[", "⟨")) return COMPUTED;
    const items = splitAt(tree.items, ",").filter((item) => item.length > 0);
    const values = items.map((item) => evaluate(item, scope));
    if (tree.text !== "⟨") return values;
    // Of the structures that matter, a path has one field and a Lean option two.
    return values.length === 1 ? values[0] : values.length === 2 ? { name: values[0], value: values[1] } : COMPUTED;
  }

  function structure(trees: Tree[], scope: Scope): unknown {
    const hasBase = isOneOf(trees[1], "with");
    const base = hasBase ? evaluate(trees.slice(0, 1), scope) : {};
    const fields = splitFields(trees.slice(hasBase ? 2 : 0));
    if (!isTable(base) || fields === undefined) return COMPUTED;
    return { ...base, ...Object.fromEntries([...fields].map(([name, term]) => [name, evaluate(term, scope)])) };
  }

  return evaluate;
}

/** A name as its text; anything else as it is. */
export function plainValue(value: unknown): unknown {
  return value instanceof LeanName ? value.text : value;
}

const QUALIFIER = /^(?:Lake\.|Lean\.|System\.)?(?:Glob\.|LeanOptionValue\.|Option\.|(?=FilePath\.))/;
const CONSTANTS = new Map<string, unknown>([
  ["true", true],
  ["false", false],
  ["none", undefined],
  [".none", undefined],
  [".star", "*"],
  ...["debug", "relWithDebInfo", "minSizeRel", "release"].flatMap((type): [string, string][] => [
    [`.${type}`, type],
    [`BuildType.${type}`, type],
  ]),
]);

function lookUp(word: string, scope: Scope): unknown {
  const name = normaliseName(word);
  if (CONSTANTS.has(name)) return CONSTANTS.get(name);
  const dot = name.lastIndexOf(".");
  const owner = dot < 0 ? undefined : scope(name.slice(0, dot));
  const field = name.slice(dot + 1);
  return scope(name) ?? (isTable(owner) && Object.hasOwn(owner, field) ? owner[field] : COMPUTED);
}

function construct(name: string, argument: unknown): unknown {
  if (["some", "ofNat", "ofBool", "ofString", "one", "mem", "FilePath.mk"].includes(name)) return argument;
  if (["extension", "fileName", "startsWith", "endsWith", "not", "any", "all"].includes(name)) {
    return { [name]: argument };
  }
  if (!(argument instanceof LeanName)) return COMPUTED;
  if (name === "submodules") return `${argument.text}.+`;
  return name === "andSubmodules" ? `${argument.text}.*` : COMPUTED;
}

/** `f <| x` and `f fun a => b` as `f (x)` and `f (fun a => b)`. A second `<|` is left, and so not understood. */
function bracketTail(term: Tree[]): Tree[] {
  const index = term.findIndex((tree) => isOneOf(tree, "<|", "$", "fun", "λ"));
  const start = term[index];
  if (start === undefined || index === 0) return term;
  const isPipe = start.kind === "symbol" && start.text !== "λ";
  const items = term.slice(isPipe ? index + 1 : index);
  if (items.some((tree) => isOneOf(tree, "<|", "$")) || (isPipe && index !== 1)) return term;
  return [...term.slice(0, index), { ...start, kind: "group", text: "(", items }];
}

function joinPaths(left: unknown, right: unknown): unknown {
  if (typeof left !== "string" || typeof right !== "string") return COMPUTED;
  return right.startsWith("/") ? right : `${left}/${right}`;
}

function append(left: unknown, right: unknown): unknown {
  if (left instanceof LeanName && right instanceof LeanName) return new LeanName(`${left.text}.${right.text}`);
  if (typeof left === "string" && typeof right === "string") return left + right;
  return Array.isArray(left) && Array.isArray(right) ? left.concat(right) : COMPUTED;
}

function sizeOf(value: unknown, depth: number): number {
  if (typeof value === "string") return 1 + value.length;
  if (typeof value !== "object" || value === null) return 1;
  if (depth > MAX_DEPTH) return Number.POSITIVE_INFINITY;
  return Object.values(value).reduce((sum: number, item) => sum + sizeOf(item, depth + 1), 1);
}
