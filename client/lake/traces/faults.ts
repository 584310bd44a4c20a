// Every reason why a build is not fresh. docs/reasons.md lists the codes.
import type { Reason } from "../workspace.js";

/** `stale`: shown not to come from what is on disk. `unproven`: cannot be told. */
export interface Fault {
  state: "stale" | "unproven";
  /** What is at fault. Lake notices neither `untraced` inputs nor damaged `outputs`; `hash` is any traced input. */
  cause?: "toolchain" | "source" | "untraced" | "outputs" | "settings" | "imports" | "unbuilt-import" | "hash" | "lake";
  reason: Reason;
}

const stale = (cause: Fault["cause"], code: string, message: string): Fault => ({
  state: "stale",
  cause,
  reason: { code, message },
});
const unproven = (code: string, message: string): Fault => ({ state: "unproven", reason: { code, message } });

/** Traces and Lake's output are anybody's text, of any length. */
const excerpt = (text: string) => text.replace(/\p{Cc}+/gu, " ").slice(0, 200);

export const MISSING = {
  notBuilt: { code: "not-built", message: "not built" },
  incomplete: (kinds: string[]) => ({
    code: "incomplete",
    message: `only partly built: no ${kinds.map((kind) => `.${kind}`).join(", ")} file`,
  }),
  badTrace: { code: "bad-trace", message: "its .trace file is damaged" },
  unreadable: (why: string) => ({ code: "unreadable-output", message: `its outputs cannot be read: ${why}` }),
} satisfies Record<string, Reason | ((detail: never) => Reason)>;

export const FAULTS = {
  otherToolchain: (built: string, wanted: string) =>
    stale("toolchain", "other-toolchain", `built by another toolchain: ${built}, and the project uses ${wanted}`),
  badOlean: stale("outputs", "bad-olean", "its .olean file is damaged"),
  sourceChanged: stale("source", "source-changed", "its source has changed since it was built"),
  untracedInputChanged: (input = "a file, variable or weak argument that it is compiled with") =>
    stale(
      "untraced",
      "untraced-input-changed",
      `${input} changed after it was built, and Lake does not notice; \`lake-cache build\` rebuilds it`,
    ),
  editedWhileBuilt: stale(
    "untraced",
    "edited-while-built",
    "its source was edited while Lake was building, and Lake does not notice; `lake-cache build` rebuilds it",
  ),
  mixedImports: stale(
    "untraced",
    "edited-while-built",
    "was compiled while its imports were being replaced, and Lake does not notice",
  ),
  outputChanged: (kind: string) =>
    stale("outputs", "output-changed", `its .${kind} file is not the one that its trace records`),
  traceInconsistent: stale(
    "outputs",
    "trace-inconsistent",
    "the inputs in its trace do not add up to the trace's hash",
  ),
  settingsChanged: (what: string) =>
    stale("settings", "settings-changed", `built with ${what} than the lakefile now gives`),
  otherModule: stale("source", "other-module", "its outputs were built for a module of another name"),
  importChanged: (name: string) =>
    stale("imports", "import-changed", `built against another build of ${name} or of its imports`),
  inputsChanged: stale("hash", "inputs-changed", "its source, imports or options have changed since it was built"),
  lakeWouldRebuild: stale("lake", "lake-would-rebuild", "Lake finds it out of date"),

  toolchainUnknown: (wanted: string) =>
    unproven("toolchain-unknown", `its outputs do not show whether ${wanted} built them`),
  traceUnknown: (what: string) =>
    unproven("trace-unknown", `its trace has ${excerpt(what)}, which this version of lake-cache cannot check`),
  outputUnknown: (what: string) =>
    unproven("output-unknown", `its trace lists ${excerpt(what)}, which this version of lake-cache would leave out`),
  settingsUnknown: unproven(
    "settings-unknown",
    "its options are computed by the lakefile, so only Lake can check them",
  ),
  otherInputs: unproven(
    "other-inputs",
    "it may depend on extra targets, native libraries or the platform, which only Lake can check",
  ),
  importUnknown: (name: string) =>
    unproven("import-unknown", `its trace cannot be checked against its import ${excerpt(name)}`),
  otherPins: unproven("import-unknown", "it was built against other pins, and those imports are not here to compare"),
  traceOpaque: (why: string) => unproven("trace-opaque", `its trace does not list its inputs, and ${why}`),
  lakeFailed: (why: string) =>
    unproven("lake-failed", `its trace cannot show that it is up to date, and Lake did not say: ${excerpt(why)}`),
  changedMeanwhile: unproven("changed-meanwhile", "its files changed while they were being checked"),
};

/** For a module above `rootCause`, whose own state is `state`. */
export function inheritedFault(state: "missing" | Fault["state"], rootCause: string): Fault {
  const fault = {
    missing: stale("unbuilt-import", "import-not-built", `it depends on ${rootCause}, which is not completely built`),
    stale: stale("imports", "import-stale", `it depends on ${rootCause}, which is out of date`),
    unproven: unproven("import-unproven", `it depends on ${rootCause}, which cannot be shown to be up to date`),
  }[state];
  return { ...fault, reason: { ...fault.reason, rootCause } };
}

/** A mismatch shows a module stale only where Lake's formula is established. */
export function doubted(fault: Fault): Fault {
  if (fault.state === "unproven") return fault;
  return unproven("hash-differs", `looks out of date, but only Lake can be sure: ${fault.reason.message}`);
}
