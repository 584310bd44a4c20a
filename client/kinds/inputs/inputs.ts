// The inputs that Lake does not trace, as they are in this checkout and this environment.
import { resolve } from "node:path";
import { sha256 } from "../../../protocol/digest.js";
import { type Declaration, PROJECT_FILE } from "../../lake/config/project-file.js";
import type { Reason, Workspace } from "../../lake/workspace.js";
import type { MemoPlace } from "../../support/memo.js";
import { combine, type Hashed, type InputHasher, openInputHasher, timeless } from "./hasher.js";
import { openRepositories, type Repositories } from "./repository.js";

export interface Inputs {
  workspace: Workspace;
  env: NodeJS.ProcessEnv;
  hasher: InputHasher;
  repositories: Repositories;
  /** What `lake-cache.toml` declares, for the package in `dir`. */
  hashDeclared(declaration: Declaration, dir: string): Hashed | Reason;
}

/** Only a digest of their values is ever stored. */
export function hashVariables(names: string[], env: NodeJS.ProcessEnv): Hashed {
  return timeless(
    sha256(JSON.stringify(names.flatMap((name) => (env[name] === undefined ? [] : [[name, env[name]]])))),
  );
}

export function openInputs(workspace: Workspace, place: MemoPlace, env: NodeJS.ProcessEnv): Inputs {
  const hasher = openInputHasher(place);
  // One declaration may serve thousands of modules.
  const known = new Map<Declaration, Hashed | Reason>();

  function hashDeclared({ paths: given, variables: names }: Declaration, dir: string): Hashed | Reason {
    const paths = given.toSorted();
    const files = paths.map((path): [string, Hashed | undefined] => [path, hasher.hash(resolve(dir, path))]);
    const [absent] = files.find(([, file]) => file === undefined) ?? [];
    if (absent) return { code: "missing-input", message: `lacks ${absent}, an extra input that ${PROJECT_FILE} names` };
    const variables = names.toSorted().map((name) => [name, env[name] ?? null]);
    return {
      ...combine(files),
      digest: sha256(JSON.stringify([paths, files.map(([, file]) => file?.digest), variables])),
    };
  }

  return {
    workspace,
    env,
    hasher,
    repositories: openRepositories(workspace, hasher, env),
    hashDeclared(declaration, dir) {
      const hashed = known.get(declaration) ?? hashDeclared(declaration, dir);
      known.set(declaration, hashed);
      return hashed;
    },
  };
}
