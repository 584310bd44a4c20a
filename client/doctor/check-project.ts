import { mkdirSync, writeFileSync } from "node:fs";
import { errorMessage } from "../errors.js";
import { removeFile } from "../files/remove-file.js";
import { temporaryPathIn } from "../files/replace-file.js";
import { checkoutProblem } from "../lake/workspace/checkout-problem.js";
import type { OpenProject } from "../open-project.js";
import type { Check } from "./check.js";

const MAX_LISTED = 5;

export async function* checkProject(project: OpenProject): AsyncGenerator<Check> {
  const { workspace, modules, keys, warnings } = project;
  const topic = "project";
  const found = `${workspace.root}; packages: ${workspace.packages.length}; modules with keys: ${keys.size}`;
  if (keys.size > 0) yield { topic, status: "ok", message: found };
  else yield { topic, status: "problem", message: found, fix: "Check the lakefile's lean_lib, srcDir and roots." };

  const fetchHint =
    workspace.leftPackages.length > 0 ? "With Lake installed, `lake-cache get` fetches git dependencies." : undefined;
  for (const message of warnings) yield { topic, status: "warning", message, fix: fetchHint };

  const faulty = modules.filter(
    ({ problem }) => problem && problem.rootCause === undefined && problem.code !== "excluded",
  );
  for (const { name, problem } of faulty.slice(0, MAX_LISTED)) {
    const fix = "Until that is mended, it and its importers are built without the cache.";
    yield { topic, status: "warning", message: `${name}: ${problem?.message}`, fix };
  }
  for (const pkg of workspace.packages) {
    const problem = await checkoutProblem(pkg);
    const fix = `\`put\` skips what depends on it. Save any edits in ${pkg.dir}, delete that folder, and run \`lake-cache get\`.`;
    if (problem !== undefined) yield { topic, status: "warning", message: problem.message, fix };
  }
}

export async function checkToolchain({ workspace: { root, toolchain }, lake }: OpenProject): Promise<Check> {
  const topic = "toolchain";
  if (lake === undefined) {
    const message = `${toolchain.name}, but \`lake\` is not installed, so dependencies cannot be fetched nor old traces checked`;
    return { topic, status: "warning", message, fix: "Install Lean with elan: https://lean-lang.org/install" };
  }
  const { status, stdout, stderr } = await lake.run(["--version"], root);
  if (status !== 0) {
    const message = `\`lake --version\` failed: ${stderr.trim()}`;
    return { topic, status: "problem", message, fix: `Run \`elan toolchain install ${toolchain.name}\`.` };
  }
  const running = /Lean version ([^\s)]+)/.exec(stdout)?.[1];
  if (running !== undefined && toolchain.version !== undefined && running !== toolchain.version) {
    const message = `The project asks for ${toolchain.name}, but \`lake\` here is Lean ${running}, and will rebuild all that is restored`;
    return {
      topic,
      status: "problem",
      message,
      fix: "Put elan's `lake` first on PATH, and run `elan override unset` here.",
    };
  }
  return { topic, status: "ok", message: toolchain.name };
}

export function checkStore(home: string): Check {
  try {
    mkdirSync(home, { recursive: true });
    const probe = temporaryPathIn(home);
    writeFileSync(probe, "probe");
    removeFile(probe);
    return { topic: "store", status: "ok", message: home };
  } catch (error) {
    const message = `Cannot write the local store, so every run starts cold: ${errorMessage(error)}`;
    return { topic: "store", status: "warning", message, fix: "Set LAKE_CACHE_HOME to a folder that you can write." };
  }
}
