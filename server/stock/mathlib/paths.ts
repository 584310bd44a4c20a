// The paths that Mathlib's client asks for. A file's name is its path at the upstream, which starts with a container.

/** What a request path stands for. */
export interface MathlibPath {
  kind: "archive" | "marker";
  /** The names that can answer a read, most trusted first. */
  reads: string[];
  /** The name that an upload gets. */
  write: string;
}

const MASTER = "mathlib4-master";
const FORKS = "mathlib4-forks";
const NIGHTLY = "mathlib4-nightly-testing";
const LEGACY = "mathlib4";
export const CONTAINERS = [MASTER, FORKS, NIGHTLY, "mathlib4-pr-toolchain-tests", LEGACY];

const CANONICAL_REPO = "leanprover-community/mathlib4";
const NIGHTLY_REPO = "leanprover-community/mathlib4-nightly-testing";

// These patterns are all that reaches an upstream URL: no escape, no query, and no `.` or `..` segment.
const SEGMENT = String.raw`(?!\.\.?(?:/|$))[\w.-]{1,100}`;
const REPO = `${SEGMENT}/${SEGMENT}`;
const CONTAINER = `(?:(${CONTAINERS.join("|")})/)?`;
const ARCHIVE_PATH = new RegExp(`^${CONTAINER}f/(?:(${REPO})/(${SEGMENT}/)?)?([0-9a-f]{16}\\.ltar)$`);
const MARKER_PATH = new RegExp(`^${CONTAINER}m/(${REPO})/(${SEGMENT})$`);
const FORK_URL_PATH = new RegExp(`^forks/(${REPO})/([fm]/.+)$`);

/** Takes what follows `/mathlib/<cache>/`. With a container it is the base-URL layout, without one `GET_URL`'s. */
export function parseMathlibPath(fullPath: string): MathlibPath | undefined {
  // Some clients never name a repository under `GET_URL`. So the URL may name it.
  const [, fork, path = fullPath] = FORK_URL_PATH.exec(fullPath) ?? [];
  const archive = ARCHIVE_PATH.exec(path);
  if (archive) return archivePath(archive[1], fork ?? archive[2], archive[3] ?? "", archive[4] as string);
  const [, container = FORKS, repo, commit] = MARKER_PATH.exec(path) ?? [];
  return repo === undefined ? undefined : only("marker", `${container}/m/${(fork ?? repo).toLowerCase()}/${commit}`);
}

/** Whether every checkout of Mathlib reads this name, as opposed to one repository's. */
export function isCanonical(name: string): boolean {
  return name.startsWith(`${MASTER}/`) || name.split("/").length === 3;
}

function archivePath(
  container: string | undefined,
  repo: string | undefined,
  commit: string,
  file: string,
): MathlibPath | undefined {
  const flat = [`${MASTER}/f/${file}`, `${LEGACY}/f/${file}`] as const;
  if (repo === undefined) {
    if (container === undefined) return { kind: "archive", reads: [...flat], write: flat[0] };
    return container === MASTER || container === LEGACY ? only("archive", `${container}/f/${file}`) : undefined;
  }

  // The legacy container is older than the rule that repositories are written in lower case.
  const lowerRepo = repo.toLowerCase();
  const nameIn = (where: string) => `${where}/f/${where === LEGACY ? repo : lowerRepo}/${commit}${file}`;
  if (container !== undefined) return container === MASTER ? undefined : only("archive", nameIn(container));

  // Some clients name the canonical repository too. Upstream, that folder of the forks holds untrusted builds.
  if (lowerRepo === CANONICAL_REPO && commit === "") return { kind: "archive", reads: [...flat], write: flat[0] };

  // `GET_URL` replaces the client's whole chain of containers, so the mirror walks it instead.
  const own = [...(lowerRepo === NIGHTLY_REPO ? [NIGHTLY] : []), FORKS, ...(commit === "" ? [LEGACY] : [])];
  return { kind: "archive", reads: [...flat, ...own.map(nameIn)], write: nameIn(FORKS) };
}

function only(kind: MathlibPath["kind"], name: string): MathlibPath {
  return { kind, reads: [name], write: name };
}
