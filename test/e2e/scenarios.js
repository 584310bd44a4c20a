// Random histories of a team: one project, a few checkouts of it, and what each does next.
import fc from "fast-check";
import { FAILING_LINE } from "../support/stand-in-lake/index.js";
import { saltedSource } from "./lakes.js";

export const CHECKOUTS = 3;

const VERSIONS = ["4.7.0", "4.12.0", "4.20.0", "4.24.0", "4.24.0", "4.29.0", "4.29.0", "4.35.0"];
/** Few, so that checkouts often arrive at the same source. The empty one undoes an edit. */
const EDITS = ["", "", "-- a remark", "def extra := 2", "def extra := 3", FAILING_LINE];
const IMPORT_FORMS = ["import", "public import", "meta import", "public meta import", "import all"];

const checkout = fc.nat(CHECKOUTS - 1);
/** Taken modulo the number of modules. */
const module = fc.nat(11);
const target = fc.option(module, { nil: undefined, freq: 2 });
const step = (action, weight, fields) => ({
  weight,
  arbitrary: fc.record({ action: fc.constant(action), checkout, ...fields }),
});
const buildFields = { target, salt: fc.constantFrom("x", "y"), salted: fc.array(module, { maxLength: 3 }) };

const node = fc.record({
  imports: fc.array(fc.record({ of: fc.nat(11), form: fc.constantFrom(...IMPORT_FORMS) }), { maxLength: 3 }),
  usesImports: fc.boolean(),
});

/** Real Lake has one version, and takes longer over each module. */
export const scenarioOn = (lake) =>
  fc.record({
    lean: fc.constantFrom(...(lake.lean ? [lake.lean] : VERSIONS)),
    graph: fc.array(node, { minLength: 4, maxLength: lake.lean ? 5 : 9 }),
    // The lowest modules lie in a git dependency, the next in a path dependency. The lowest are `module` files.
    inGit: fc.constantFrom(0, 0, 0, 2),
    inPath: fc.constantFrom(0, 1),
    moduleFiles: fc.constantFrom(0, 3, 9),
    steps: fc.array(
      fc.oneof(
        step("edit", 3, { module, line: fc.constantFrom(...EDITS) }),
        step("build", 2, buildFields),
        step("buildAndPut", 5, buildFields),
        step("put", 1, { target }),
        step("get", 4, { target }),
        step("clean", 1, {}),
        step("damage", 1, { module, file: fc.constantFrom("trace", "c", "olean", "olean.hash") }),
      ),
      { minLength: 8, maxLength: 16 },
    ),
  });

/** The scenario's project, as `writeProject` takes it, with its modules' names. `id` keeps its keys its own. */
export function describeProject({ lean, graph, inGit, inPath, moduleFiles }, id, lake) {
  const hasModuleSystem = Number(lean.split(".")[1]) >= 24;
  const names = graph.map(
    (_, index) => `${index < inGit ? "Far" : index < inGit + inPath ? "Near" : "Demo"}.M${index}`,
  );
  const sources = graph.map(({ imports, usesImports }, index) => {
    const isModule = hasModuleSystem && index < moduleFiles;
    const below = index === 0 ? [] : imports.map(({ of, form }) => ({ name: names[of % index], form }));
    const name = names[index];
    // The stand-in compiles any text. Real Lean must be able to see what a definition uses.
    const used = !lake.lean ? ["extra"] : isModule ? [] : below.map((each) => `${each.name}.value`);
    const terms = usesImports && below.length > 0 ? [id, ...used] : [id];
    const definition = `${isModule ? "public " : ""}def ${name}.value := ${terms.join(" + ")}`;
    return {
      isModule,
      imports: below.map((each) => `${isModule ? each.form : "import"} ${each.name}`),
      body: lake.lean ? `${saltedSource(name, isModule)}\n${definition}\nnamespace ${name}` : definition,
    };
  });
  const modulesOf = (root) =>
    Object.fromEntries(names.map((name, index) => [name, sources[index]]).filter(([name]) => name.startsWith(root)));

  const far = inGit > 0 ? [{ type: "git", name: "far", modules: modulesOf("Far") }] : [];
  const near = { type: "path", name: "near", modules: modulesOf("Near"), dependencies: far };
  return { names, description: { lean, modules: modulesOf("Demo"), dependencies: inPath > 0 ? [near] : far } };
}
