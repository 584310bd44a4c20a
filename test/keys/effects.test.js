import assert from "node:assert/strict";
import { test } from "node:test";
import { findEffects } from "#client/lake/sources/effects.js";

/** The effects of the last source, which imports the others. */
function effectsOf(sources, { isDependency = false } = {}) {
  const triggers = [];
  for (const text of sources.slice(0, -1)) triggers.push(...findEffects(text, triggers, isDependency).triggers);
  return Object.keys(findEffects(sources.at(-1), triggers, false).behaviour?.effects ?? {}).sort();
}

const LOAD = 'def load : IO String := IO.FS.readFile "data.txt"\n';
const TACTIC = `${LOAD}elab "load_tac" : tactic => load\n`;
const ANY_VARIABLE = ["anyVariable", "variables"];
const LINTER = `${LOAD}def check : Linter where run _ := do discard load\ninitialize addLinter check\n`;

for (const [title, sources, expected, options] of [
  ["printing and sleeping", ['#eval IO.println "readFile"\n#eval IO.sleep 1 -- writeFile'], []],
  ["a program that reads when it runs", [`${LOAD}def main := do\n  unsafe setUp\n  IO.print (← load)`], []],
  ["#eval of a definition", [`${LOAD}#eval load`], ["reads"]],
  [
    "#eval of an import's definition",
    [LOAD, "def twice := load *> load", "namespace A\n  #eval twice\nend A"],
    ["reads"],
  ],
  ["an interpolated string", ['#eval do IO.println s!"{← IO.FS.readFile p}"'], ["reads"]],
  ["an opened namespace", ['open IO\n#eval getEnv "MODE"'], ["variables"]],
  ["Lean's own getEnv", ["open IO\nrun_cmd do let env ← getEnv\n  pure ()"], []],
  ["a handle that writes", ['#eval IO.FS.withFile "out" .write (·.putStr "")'], ["reads", "writes"]],
  ["a process", ['run_cmd discard <| IO.Process.output { cmd := "date" }'], ["processes"]],
  ["evaluation inside a proof", [`${LOAD}theorem t : check load := by native_decide`], ["reads"]],
  ["a built-in tactic", ['example : x = x := by bv_check "proof.lrat"'], ["reads"]],
  ["a command that is not known", [`${LOAD}comptime load`], ["reads"]],
  ["an elaborator's keyword", [`${LOAD}elab "data%" : term => mkStrLit <$> load`, "def d := data%"], ["reads"]],
  [
    "an elaborator that is not used",
    [`${LOAD}elab "data%" : term => mkStrLit <$> load`, 'def d := "data%" -- data%'],
    [],
  ],
  [
    "a macro over such a keyword",
    [`${LOAD}elab "data%" : term => load`, 'macro "mine" : term => `(data%)', "def d := mine"],
    ["reads"],
  ],
  [
    "a macro that quotes a primitive",
    ['macro "show " p:str : command => `(#eval IO.FS.readFile $p)', 'show "a"'],
    ["reads"],
  ],
  [
    "rules for a syntax",
    [
      `${LOAD}syntax tactic " says" : tactic\nelab_rules : tactic | \`(tactic| $t:tactic says%$k) => load`,
      "example := by simp says",
    ],
    ["reads"],
  ],
  [
    "an elaborator that evaluates its argument",
    [`${LOAD}elab "now " t:term : term => unsafe evalTerm _ _ t`, "def d := now load"],
    ["reads"],
  ],
  ["an instance", ['instance : Source Unit := ⟨IO.FS.readFile "a"⟩', "#eval fetch ()"], ["reads"]],
  ["a definition through a macro", [`${LOAD}macro "it!" : term => \`(load)\ndef go := it!`, "#eval go"], ["reads"]],
  ["a definition through notation", [`${LOAD}notation "LOAD" => load\ndef go := LOAD`, "#eval go"], ["reads"]],
  ...[
    ["only calls a primitive", 'do discard (IO.getEnv "CI"); `(1)', []],
    ["quotes a primitive", '`(IO.getEnv "CI")', ["variables"]],
    ["names a primitive", "do let f := mkIdent ``IO.FS.readFile; `($f p)", ["reads"]],
    ["quotes a reader", "`(load)", ["reads"]],
  ].map(([what, body, expected]) => [
    `a definition through an elaborator that ${what}`,
    [`${LOAD}elab "it!" : term => ${body}\ndef go := it!`, "#eval go"],
    expected,
  ]),
  [
    "an evaluator that an elaborator's quotation puts into a definition",
    [
      `${LOAD}def run t := unsafe evalTerm _ _ t\nelab "run!" : term => do elabTerm (← \`(run)) none`,
      'def go : Syntax → TermElabM Expr := run!\nelab "now " t:term : term => go t',
      "def d := now load",
    ],
    ["reads"],
  ],
  ["a quotation over lines", [`${LOAD}macro "check" : command => \`(\n  #eval load)`, "check"], ["reads"]],
  ["a quotation in the first column", [`${LOAD}macro "check" : command => \`(\nrun_cmd load)`, "check"], ["reads"]],
  ["an open parenthesis in a quotation", [`macro "one" : term => \`('(')\n${LOAD}`, "def a := one"], []],
  ["a parameter's default", [TACTIC, "def f (s : String := by load_tac) := s", "def v : String := f"], ["reads"]],
  ["a field's default", [TACTIC, "structure S where\n  s : String := by load_tac", "def v := use {}"], ["reads"]],
  ["a variable's default", [TACTIC, "variable (s : String := by load_tac)\ndef f := s", "def v := f"], ["reads"]],
  ["a tactic in an import's body", [TACTIC, "def f (n := 1) : S := { s := by load_tac }", "def v := f"], []],
  [
    "a dependency's default",
    [TACTIC, "def f (s : String := by load_tac) := s", "def v : String := f"],
    ["reads"],
    { isDependency: true },
  ],
  [
    "a rule for a tactic that Lean calls",
    [`${TACTIC}macro_rules | \`(tactic| get_elem_tactic_extensible) => \`(tactic| load_tac)`, "def v := a[3]"],
    ["reads"],
  ],
  [
    "an unused rule for the module's own tactic",
    [`${TACTIC}syntax "mine" : tactic\nmacro_rules | \`(tactic| mine) => \`(tactic| load_tac)`, "def v := a[3]"],
    [],
  ],
  ["a macro that includes", ['macro "text%" : term => `(include_str "../a")', "def v := text%"], ["reads"]],
  ["an import's own include", ['def text := include_str "../a"', "#eval text"], []],
  ...["r", "computed_r"].map((name) => [
    `${name}, which a macro defines`,
    [`${LOAD}macro "reader " n:ident : command => \`(def $n := load)`, "reader r", `#eval ${name}`],
    ["reads"],
  ]),
  [
    "an elaborator whose helper quotes",
    [`${LOAD}def make := \`(load)\nelab "it!" : term => do elabTerm (← make) none`, "def r := it!", "#eval r"],
    ["reads"],
  ],
  [
    "an elaborator that builds a constant",
    ['elab "it!" : term => return mkConst ``IO.FS.readFile', "def r := it!", "#eval r"],
    ["reads"],
  ],
  ["a getEnv that is passed on", ['open IO\ndef r := "MODE" |> getEnv', "#eval r"], ANY_VARIABLE],
  ["a renamed primitive", ['open IO.FS renaming readFile → slurp\ndef r := slurp "a"', "#eval r"], ["reads"]],
  ["a renaming alone", ["open IO.FS renaming readFile → slurp"], []],
  ["an unindented body", ['def go := do\nlet a := 1\nIO.FS.writeFile "a" ""', "#eval go"], ["writes"]],
  [
    "a macro that evaluates",
    ['macro "compute" : tactic => `(tactic| native_decide)', `${LOAD}theorem t : check load := by compute`],
    ["reads"],
  ],
  ["a string inside an interpolation", ['#eval s!"{" -- ".length} {← IO.getEnv "MODE"}"'], ["variables"]],
  ["a variable with a computed name", ['def get k := IO.getEnv s!"APP_{k}"', "#eval get a"], ANY_VARIABLE],
  ["a variable that a constant names", ['def mode := "MODE"', "open IO\n#eval getEnv <| mode"], ANY_VARIABLE],
  ["a name with universes", ['def go.{u} := IO.FS.readFile "a"\n#eval go'], ["reads"]],
  ["a name in quotes", ['def «go on» := IO.FS.readFile "a"\n#eval «go on»'], ["reads"]],
  [
    "an indented structure",
    ['namespace A\n  structure S where\n    f := IO.FS.readFile "a"', "#eval S.f {}"],
    ["reads"],
  ],
  ["an optional first word", [`${LOAD}elab ("quick")? "table" : term => load`, "def d := table"], ["reads"]],
  ...[
    ["method", "def File.text (f : File) := IO.FS.readFile f.path", '#eval (file "a").text'],
    [
      "instance",
      "class Load (α) where load : String → IO α\ninstance [Inhabited α] : Load α := ⟨IO.FS.readFile⟩",
      '#eval Load.load "a"',
    ],
    [
      "deriving handler",
      `${LOAD}initialize registerDerivingHandler \`\`Schema fun _ => load`,
      "structure S deriving Schema",
    ],
  ].map(([what, ...sources]) => [`a dependency's ${what}`, sources, ["reads"], { isDependency: true }]),
  ["the project's own linter", [LINTER, "def a := 1"], ["reads"]],
  ["a dependency's linter", [LINTER, "def a := 1"], [], { isDependency: true }],
  [
    "a dependency's keyword",
    [`${LOAD}elab "data%" : term => load`, "def d := data%"],
    ["reads"],
    { isDependency: true },
  ],
]) {
  test(`effects of ${title}`, () => assert.deepEqual(effectsOf(sources, options), expected));
}

test("the strings of the code involved are listed, since they may name files and variables", () => {
  const { triggers } = findEffects(`${LOAD}elab "load% " p:str : term => load`, [], true);
  const { strings } = findEffects('def d := load% "/etc/table"', triggers, false).behaviour;
  assert.deepEqual(strings, ["/etc/table", "data.txt", "load% "]);
});
