import { existsSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { stringify } from "smol-toml";
import { findRepository } from "../lake/config/find-root.js";
import { PROJECT_FILE, readProjectFile } from "../lake/config/project-file.js";
import { checkAccess } from "../remote/cache-api.js";
import { createConnection } from "../remote/connection.js";
import { requireServer, resolveSettings, type SettingsOptions } from "../settings/settings.js";
import { usageError } from "../support/errors.js";
import { readText, replaceFile } from "../support/files.js";

const HEADING = "# Where `lake-cache get` finds this project's builds. Commit this file; tokens never go in it.\n";

/** Sets these fields of `lake-cache.toml`, keeping the rest as it is. Returns whether the file changed. */
export function writeProjectFile(root: string, fields: { url: string; name?: string }, force: boolean): boolean {
  const path = join(root, PROJECT_FILE);
  const before = readProjectFile(root);
  const original = readText(path);
  let text = original ?? "";
  let added = "";
  for (const field of ["url", "name"] as const) {
    const value = fields[field];
    if (value === undefined || value === before[field]) continue;
    const line = stringify({ [field]: value }).trimEnd();
    if (before[field] === undefined) {
      added += `${line}\n`;
      continue;
    }
    // Top-level fields come before any table, so the first such line is the one.
    const pattern = new RegExp(`^[ \\t]*${field}[ \\t]*=[ \\t]*("[^"\\n]+"|'[^'\\n]+')`, "m");
    if (!force || !pattern.test(text)) {
      const hint = force ? "Change it by hand." : "Add --force to replace it.";
      throw usageError("already-set", `${path} already sets ${field} to ${before[field]}.`, hint);
    }
    text = text.replace(pattern, () => line);
  }
  if (added + text === original) return false;
  if (original === undefined) replaceFile(path, HEADING + added);
  else replaceFile(path, (added + text).replaceAll("\n", readFileSync(path).includes("\r") ? "\r\n" : "\n"));
  return true;
}

export type CiSystem = "github" | "github-shared" | "gitlab";

interface Workflow {
  path: string;
  text: string;
  /** What stands in the text for the Action's name, unless that was given. */
  placeholder: string | undefined;
}

const EXAMPLE_URL = "https://cache.example.org";

const EXAMPLE_ACTION = "OWNER/lake-cache@REF";

/** GitLab's step that gets the client from the server, and what replaces it when a git URL is given. */
const FROM_SERVER = /^ {4}# Gets the client .*\n {4}- \|\n(?: {6}.*\n)+/m;
const FROM_GIT = `    - npm install --allow-git=all --prefix "$HOME/tools" "git+$LAKE_CACHE_SOURCE"
    - export PATH="$HOME/tools/node_modules/.bin:$PATH"
`;

/** One for each package. `source` is an Action's name, or a git URL for GitLab. Throws if one is in the way. */
export function ciWorkflows(system: CiSystem, roots: string[], url: string, source: string | undefined): Workflow[] {
  if (system === "gitlab" && roots.length > 1)
    throw usageError(
      "usage",
      "GitLab has one file for all packages.",
      "Run this in one package, and copy its job for the others.",
    );
  const workflows = roots.map((root) => ciWorkflow(system, root, url, source));
  const taken = workflows.find(({ path }) => existsSync(path));
  if (taken === undefined) return workflows;
  throw usageError(
    "already-set",
    `${relative(".", taken.path)} exists.`,
    "Move it aside, run this again, and merge the two.",
  );
}

/** The example in deploy/ci, filled in for one package. */
function ciWorkflow(system: CiSystem, root: string, url: string, source: string | undefined): Workflow {
  const repository = findRepository(root) ?? root;
  const folder = relative(repository, root).replaceAll("\\", "/");
  const example = readFileSync(new URL(`../../../deploy/ci/${system}.yml`, import.meta.url), "utf8");
  // The first line tells a reader of the example what to fill in.
  let text = example.slice(example.indexOf("\n") + 1);
  // A JSON string is a YAML string, whatever it holds.
  const fill = (marker: string | RegExp, value: string) => {
    text = typeof marker === "string" ? text.replaceAll(marker, () => value) : text.replace(marker, () => value);
  };
  fill(EXAMPLE_URL, JSON.stringify(url));
  if (source !== undefined && system !== "gitlab") fill(EXAMPLE_ACTION, JSON.stringify(source));
  if (source !== undefined && system === "gitlab") {
    fill("variables:", `variables:\n  LAKE_CACHE_SOURCE: ${JSON.stringify(source)}`);
    fill(FROM_SERVER, FROM_GIT);
  }
  if (folder !== "" && system !== "gitlab") {
    const quoted = JSON.stringify(folder);
    fill("auto-config: false", `auto-config: false\n          lake-package-directory: ${quoted}`);
    fill(`url: ${JSON.stringify(url)}`, `url: ${JSON.stringify(url)}\n          working-directory: ${quoted}`);
    for (const step of ["- run: lake build", "- run: lake resolve-deps"])
      fill(step, `${step}\n        working-directory: ${quoted}`);
  }
  if (folder !== "" && system === "gitlab") {
    fill("variables:", `variables:\n  LEAN_PROJECT: ${JSON.stringify(folder)}`);
    fill("\n  script:", '\n  script:\n    - cd -- "$LEAN_PROJECT"');
  }
  const placeholder = source === undefined && system !== "gitlab" ? EXAMPLE_ACTION : undefined;
  const suffix = folder === "" ? "" : `-${folder.replace(/[^\p{L}\p{N}_.]+/gu, "-")}`;
  const path = system !== "gitlab" ? `.github/workflows/lake-cache${suffix}.yml` : ".gitlab-ci.yml";
  return { path: join(repository, path), text, placeholder };
}

/** Asks once, and with no credential. False also when the server does not answer. */
export async function isPublicCache(options: SettingsOptions): Promise<boolean> {
  const server = { ...requireServer(resolveSettings(options)), token: undefined };
  const access = await checkAccess(createConnection(server, {}), { once: true }).catch(() => undefined);
  return access?.public ?? false;
}
