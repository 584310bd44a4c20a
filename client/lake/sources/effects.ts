// What a module does to the world while it compiles, which Lake does not trace. Code that mentions one of Lean's file,
// variable or process primitives has that effect, and so has code that mentions such code. The module has the effect
// if it runs that code: by a command such as `#eval`, or by using the keyword of an elaborator. Names are matched by
// their last part, so this errs towards finding too much. It reads sources alone, so the answer can be in the key.
import { memoise } from "../../support/memoise.js";
import {
  type Command,
  extend,
  isQuoted,
  parametersOf,
  splitCommands,
  withoutComments,
  withoutQuotations,
  withWholeQuotations,
} from "./commands.js";
import { INCLUDE_KEYWORD } from "./includes.js";
import { ELABORATOR_ATTRIBUTE, ELABORATORS, escaped, hasToken, keywordsOf } from "./keywords.js";
import { type Effect, MENTION, namesItsVariables, OPENS_IO, primitivesIn, WRITING_MODE } from "./primitives.js";

export interface Behaviour {
  /** Each with the word in this source through which it comes. */
  effects: Partial<Record<Effect, string>>;
  /** The literals of the code involved. They may name files and variables. */
  strings: string[];
}

/** Code with effects, and what sets it off in an importer. A `hook` needs nothing, and an `instance` any evaluation. */
export interface Trigger extends Behaviour {
  type: "name" | "keyword" | "hook" | "instance";
  word: string;
  /** A word that must be in the importer too. */
  qualifier?: string;
  /** Of a keyword that may put its code into the definition that uses it, as a macro does, or of such a one's helper. */
  expands?: boolean;
  /** That code may be a definition in turn. */
  defines?: boolean;
}

export interface ModuleEffects {
  /** Absent if it only computes, prints or sleeps. */
  behaviour?: Behaviour;
  triggers: Trigger[];
}

/** Lean's own tactics that take a file. */
const BUILT_IN: Trigger[] = [
  { type: "keyword", word: "bv_check", effects: { reads: "bv_check" }, strings: [] },
  { type: "keyword", word: "bv_decide?", effects: { writes: "bv_decide?" }, strings: [] },
];

/** Definitions that a common tactic calls, and that do nothing until this option is set. */
const BEHIND_OPTION = new Map([["appendStatsToStatsFileIfEnabled", "aesop.stats.file"]]);

const DEFINITIONS = /^(?:def|abbrev|opaque|theorem|lemma|example|instance|structure|class|inductive|axiom)$/;
const INERT = /^(?:syntax|open|export|import|namespace|section|end|variable|universe|set_option|#check|#print)$/;
const HOOKS = /^(?:initialize|builtin_initialize|attribute|d?simproc(?:_decl)?)$/;
/** None of these has Lean call the definition unasked. The last three run only in an editor or under `#lint`. */
const PLAIN_ATTRIBUTE =
  /^(?:(?:always_|macro_|no)?inline|(?:no)?specialize|simp|export|extern|implemented_by|(?:ir)?reducible|(?:no_)?expose|deprecated|nolint|inherit_doc|server_rpc_method|\w*code_action\w*|env_linter)/;
const EVALUATION = /#eval|#guard\b|\brun_(?:cmd|meta|elab|tac)\b|\bby_elab\b|\bnative_decide\b|\+native\b|\beval%/;
const MAY_ACT = new RegExp(`${MENTION.source}|${EVALUATION.source}|extern|${INCLUDE_KEYWORD}`);
const MAKES_SYNTAX = /macro|elab|notation|infix|prefix|postfix|`\(|Syntax|Elab|TacticM|MetaM|CoreM/;
const EMITS_CODE = /macro|notation|`\(/;
const QUOTED_DEFINITION = /\b(?:def|abbrev|opaque|instance|structure|class|initialize)\s/;
const NAME_PART = /[\p{L}_][\p{L}\p{N}_'!?]*/gu;

/** Returns whether the code has this as a part of a name. Most words are not in it at all, and splitting it is slow. */
function nameTester(code: string): (word: string) => boolean {
  let parts: Set<string> | undefined;
  return memoise((word) => {
    if (!code.includes(word)) return false;
    parts ??= new Set(code.match(NAME_PART));
    return parts.has(word);
  });
}

/** A source that does not has effects only through its imports. */
export const mentionsEffect = (text: string) =>
  MENTION.test(text) ||
  OPENS_IO.test(text) ||
  (EMITS_CODE.test(text) && (EVALUATION.test(text) || text.includes(INCLUDE_KEYWORD)));

const inLatin1 = (text: string) => Buffer.from(text).toString("latin1");

/** Returns a quick test, true of every source in which one of these could be set off. */
export function mayTrigger(triggers: Trigger[]): (source: Buffer) => boolean {
  if (triggers.some(({ type }) => type === "hook" || type === "instance")) return () => true;
  const patternOf = (some: Trigger[]) =>
    new RegExp([...new Set(some.map(({ word }) => word))].map(inLatin1).map(escaped).join("|") || "(?!)");
  // Evaluation alone matters only to a source that builds more syntax on it.
  const acts = ({ effects }: Trigger) => Object.keys(effects).some((effect) => effect !== "evaluates");
  const [acting, evaluating] = [patternOf(triggers.filter(acts)), patternOf(triggers.filter((it) => !acts(it)))];
  return (source) => {
    const text = source.toString("latin1");
    return acting.test(text) || (evaluating.test(text) && MAKES_SYNTAX.test(text));
  };
}

/** Libraries hook linters into every importer, and use common words as names. So a dependency's code counts only by name or keyword. */
export function findEffects(text: string, imported: Trigger[], isDependency: boolean): ModuleEffects {
  const source = withoutComments(text);
  const names = nameTester(source.code);
  const has = memoise((word: string) => source.code.includes(word));
  const inReach = [...BUILT_IN, ...imported].filter(({ type, word, qualifier = "" }) => {
    if (type === "hook" || type === "instance") return true;
    return (type === "name" ? names(word) : has(word)) && has(qualifier);
  });
  if (inReach.length === 0 && !mentionsEffect(source.code)) return { triggers: [] };
  const commands = withUnindentedBodies(withWholeQuotations(splitCommands(source)));
  const primitives = primitivesIn(commands);
  const local = new Map<Command, Trigger[]>();
  // Nearly all commands have no primitive and no trigger's word, and so nothing to judge.
  const mayHavePrimitive = OPENS_IO.test(source.code) ? () => true : ({ code }: Command) => MAY_ACT.test(code);
  const suspects = new Set(commands.filter(mayHavePrimitive));
  const maySetOff = ({ code }: Command, { type, word }: Trigger) =>
    type === "instance" || (type !== "hook" && code.includes(word));
  let run: Behaviour[] = [];

  // A definition may be used before it stands, as in a `mutual` block.
  for (let known = -1, count = 0; count > known; ) {
    known = count;
    run = inReach.filter(({ type }) => type === "hook");
    for (const command of commands) {
      const others = [...local].flatMap(([by, triggers]) => (by === command ? [] : triggers));
      const near = [...inReach, ...others].filter((trigger) => maySetOff(command, trigger));
      if (near.length === 0 && !suspects.has(command)) continue;
      const { ran, triggers } = judgeCommand(command, near, primitives, commands);
      run.push(...ran);
      const counted = isDependency ? triggers.flatMap((it) => byItsClass(it, command, commands)) : triggers;
      if (counted.length > 0) local.set(command, counted);
    }
    count = [...local.values()].flat().reduce((sum, { effects }) => sum + Object.keys(effects).length, 0);
  }

  // A project's own code may keep a path in a definition of its own.
  const strings = isDependency ? [] : source.strings.map((it) => it.text);
  const triggers = [...local].flatMap(([{ code, keyword, name, namespace, isPrivate }, found]) =>
    found.flatMap((trigger): Trigger | Trigger[] => {
      if (trigger.type === "name" && isPrivate) return [];
      if (!isDependency) return { ...trigger, ...merge([trigger], strings) };
      // Libraries hand the file's name around for their messages.
      const { evaluates, path, ...effects }: Behaviour["effects"] = trigger.effects;
      if (trigger.type === "keyword" && path) Object.assign(effects, { path });
      // They also evaluate their tactics' options.
      if (trigger.type === "keyword" && EVALUATION.test(evaluates ?? "")) Object.assign(effects, { evaluates });
      const option = BEHIND_OPTION.get(trigger.word);
      if (option !== undefined) return { ...trigger, type: "keyword", word: option, effects };
      if (trigger.type === "hook" || Object.keys(effects).length === 0) return [];
      const qualifier = `${namespace}.${name}`.split(".").at(-2);
      if (trigger.type !== "name" || keyword === "instance" || !qualifier) return { ...trigger, effects };
      // Dot notation does not name the namespace.
      const isMethod = new RegExp(`:\\s*${escaped(qualifier)}\\b`).test(code.split(":=")[0] ?? "");
      return [qualifier, ...(isMethod ? [`.${trigger.word}`] : [])].map((it) => ({
        ...trigger,
        effects,
        qualifier: it,
      }));
    }),
  );
  const {
    effects: { evaluates: _, ...effects },
    strings: named,
  } = merge(run, strings);
  return { triggers, behaviour: Object.keys(effects).length > 0 ? { effects, strings: named } : undefined };
}

/** A body may stand in the first column, where it looks like a command that is not known. It is taken for both. */
function withUnindentedBodies(commands: Command[]): Command[] {
  let last: Command | undefined;
  return commands.map((command) => {
    const { keyword } = command;
    if ([DEFINITIONS, ELABORATORS, HOOKS].some((it) => it.test(keyword))) {
      last = { ...command };
      return last;
    }
    if (INERT.test(keyword) || /^(?:#|run_)/.test(keyword)) last = undefined;
    if (last !== undefined) extend(last, command);
    return command;
  });
}

/** A dependency's instance of a class of its own counts where that is named. One of `Inhabited` would reach everything. */
function byItsClass(trigger: Trigger, { code }: Command, commands: Command[]): Trigger | [] {
  if (trigger.type !== "instance") return trigger;
  const word = /:\s*(?:[\w.]+\.)?(\w+)/.exec(code.replace(/[([{][^)\]}]*[)\]}]/g, ""))?.[1];
  const isOwn = commands.some(({ keyword, name }) => keyword === "class" && name === word);
  return word === undefined || !isOwn ? [] : { ...trigger, type: "name", word };
}

/** What the command runs as Lean reads it, and the triggers that it adds. */
function judgeCommand(command: Command, triggers: Trigger[], primitives: [Effect, RegExp][], commands: Command[]) {
  const { code, keyword, attributes } = command;
  const strings = command.strings.map(({ text }) => text);
  const isElaborator = ELABORATORS.test(keyword) || attributes.some((it) => ELABORATOR_ATTRIBUTE.test(it));
  const keywords = isElaborator || HOOKS.test(keyword) ? keywordsOf(command, commands) : [];
  const via = (trigger: Trigger): Behaviour => ({
    effects: Object.fromEntries(Object.keys(trigger.effects).map((effect) => [effect, trigger.word])),
    strings: [...trigger.strings, ...strings],
  });
  const usedIn = (text: string) =>
    triggers.filter(({ type, word }) => type === "keyword" && !keywords.includes(word) && hasToken(text, word));
  const keywordsUsed = usedIn(withoutQuotations(code));
  const used = keywordsUsed.map(via);
  const aliases = keyword === "open" ? Array.from(code.matchAll(/(?:→|->)\s*([^\s,]+)/g), ([, it = ""]) => it) : [];
  const unasked = keywordsUsed.flatMap((it) => triggersOfUse(command, { ...it, ...via(it) }));
  const isInert = INERT.test(keyword) && !EVALUATION.test(code);
  if (isInert && aliases.length === 0) return { ran: used, triggers: unasked };

  const effects: Behaviour["effects"] = {};
  for (const [effect, pattern] of primitives) {
    const found = pattern.exec(code)?.[0];
    if (found === undefined) continue;
    effects[effect] = found;
    if (effect === "variables" && !namesItsVariables(command, pattern)) effects.anyVariable = found;
  }
  const evaluation = isElaborator && EVALUATION.exec(code)?.[0];
  if (evaluation) effects.evaluates = evaluation;
  if (/withFile|Handle\.mk/.test(code) && WRITING_MODE.test(code)) effects.writes ??= "a file handle";
  // The file is then found from the source that uses the macro, and is in no list of that one's includes.
  if ((isElaborator || code.includes("`(")) && hasToken(code, INCLUDE_KEYWORD)) effects.reads ??= INCLUDE_KEYWORD;
  // Native code can do anything that its type allows.
  if (attributes.some((it) => it.startsWith("extern")) && /IO\b/.test(code)) effects.reads ??= command.name;
  const names = nameTester(code);
  const isDefinition = DEFINITIONS.test(keyword);
  const isRun =
    used.some((it) => it.effects.evaluates) ||
    (isDefinition ? EVALUATION.test(code) : !isElaborator && !isInert && !HOOKS.test(keyword));
  const isCalled = (it: Trigger) =>
    (it.type === "name" && names(it.word)) || (it.type === "instance" && (isRun || isElaborator));
  const quotes = isElaborator || code.includes("`(");
  const isCode = isDefinition && !/^(?:theorem|lemma|example)$/.test(keyword);
  const held = quotes ? usedIn(code) : keywordsUsed.filter((it) => isCode && it.expands);
  const inherited = [...triggers.filter(isCalled), ...held];
  const own = merge([{ effects, strings }, ...inherited.map(via)]);
  // Only code that works on syntax can hand a term on for evaluation.
  if (!quotes && !effects.evaluates && !MAKES_SYNTAX.test(code)) delete own.effects.evaluates;
  if (Object.keys(own.effects).length === 0) return { ran: used, triggers: unasked };

  const as = (type: Trigger["type"], word: string): Trigger => ({ type, word, ...own });
  const isMacro = ELABORATORS.test(keyword) && !keyword.startsWith("elab");
  // An elaborator that only calls a primitive puts none into the definitions that use it. Mathlib's `says` reads a
  // variable in this way, and would otherwise make readers of thousands of definitions.
  const emits =
    primitives.some(([, pattern]) => isQuoted(code, pattern)) ||
    inherited.some((it) => (it.type === "name" && it.expands) || isQuoted(code, new RegExp(escaped(it.word))));
  const expands = isMacro || emits || (code.includes("`(") && (Boolean(evaluation) || inherited.length > 0));
  const defines = (expands && isQuoted(code, QUOTED_DEFINITION)) || inherited.some((it) => it.defines) || undefined;
  const added = keywords.map((it): Trigger => ({ ...as("keyword", it), expands, defines }));
  added.push(...unasked, ...aliases.map((it) => as("name", it)));
  const isHooked = isDefinition && attributes.some((it) => !PLAIN_ATTRIBUTE.test(it));
  const isHook =
    keywords.length === 0
      ? isElaborator || HOOKS.test(keyword) || isHooked
      : extendsTactic(command, keywords, commands);
  if (isHook) added.push(as("hook", command.name || keyword));
  if (keyword === "instance") added.push(as("instance", "an instance"));
  if ((isDefinition || /initialize\s+\S+\s*:/.test(code)) && command.name)
    added.push({ ...as("name", lastPart(command.name)), ...(emits && { expands, defines }) });
  // Only importers run an initialiser.
  return { ran: isRun || (isHook && !keyword.endsWith("initialize")) ? [...used, own] : used, triggers: added };
}

const lastPart = (name: string) => name.match(NAME_PART)?.at(-1) ?? name;

/** The ways in which this command's use of a keyword reaches sources that do not have the keyword. */
function triggersOfUse(command: Command, { word, effects, strings, defines }: Trigger): Trigger[] {
  const byName = (type: Trigger["type"]) =>
    command.name ? [{ type, word: lastPart(command.name), effects, strings }] : [];
  // A macro's definitions may have any names.
  if (defines) return [...byName("name"), { type: "instance", word, effects, strings }];
  // A default's tactic runs wherever the argument is left out. A field's does so without the structure's name.
  const defaults = parametersOf(command)
    .split(/:=\s*by\b/)
    .slice(1);
  if (!defaults.some((it) => hasToken(it, word))) return [];
  return [...byName("keyword"), { type: "hook", word, effects, strings }];
}

/** Other tactics call such a one unasked, as `a[i]` does `get_elem_tactic_extensible`. */
function extendsTactic({ keyword, code }: Command, keywords: string[], commands: Command[]): boolean {
  if (!keyword.endsWith("_rules") || !/\|\s*`\(tactic\s*\|/.test(code)) return false;
  const declared = commands.filter((it) => it.keyword === "syntax").flatMap(({ strings }) => strings);
  return keywords.some((word) => !declared.some(({ text }) => text.includes(word)));
}

const MAX_STRING = 1024;

function merge(all: Behaviour[], more: string[] = []): Behaviour {
  const strings = [...all.flatMap((it) => it.strings), ...more].filter(
    (it) => it && it.length < MAX_STRING && !/[\n\0]/.test(it),
  );
  return {
    effects: Object.assign({}, ...all.toReversed().map(({ effects }) => effects)),
    strings: [...new Set(strings)].sort(),
  };
}
