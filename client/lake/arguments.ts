// The arguments that a user gives to `lake build`.

export type LakeOption = [name: string, value: string];

export interface LakeArgs {
  /** The `-K` options. Of two with one name, the later. */
  options: LakeOption[];
  /** `-R`: these options replace the ones that Lake has kept. */
  reconfigures: boolean;
  /** The flags that decide how the workspace loads, each as one word. */
  loadFlags: string[];
  /** Those that say which messages fail a build, each as one word. */
  failFlags: string[];
  /** In Lake's syntax, such as `Foo`, `+Foo.Basic:c` or `@batteries/runLinter`. */
  targets: string[];
}

const TAKES_VALUE = /^(?:(-[Kdfo])=?(.+)?|(--(?:dir|file|packages?|log-level|fail-level))(?:=(.*))?)$/s;

/** Lake reports what is wrong with them; here, an unknown flag is taken to have no value. */
export function parseLakeArgs(args: string[]): LakeArgs {
  const options = new Map<string, string>();
  const [loadFlags, failFlags]: [string[], string[]] = [[], []];
  const targets: string[] = [];
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined && arg !== "--"; arg = rest.shift()) {
    const [, short, shortValue, long, longValue] = TAKES_VALUE.exec(arg) ?? [];
    const flag = short ?? long;
    const value = flag === undefined ? "" : (shortValue ?? longValue ?? rest.shift() ?? "");
    if (flag === "-K") {
      const [name = "", ...parts] = value.split("=");
      options.set(name, parts.join("="));
      loadFlags.push(`-K${value}`);
    } else if (flag === "--packages") loadFlags.push(`--packages=${value}`);
    else if (flag === "--fail-level") failFlags.push(`${flag}=${value}`);
    else if (arg === "--no-cache" || arg === "--try-cache") loadFlags.push(arg);
    else if (arg === "--wfail" || arg === "--iofail") failFlags.push(arg);
    else if (arg === "-R" || arg === "--reconfigure") loadFlags.push("-R");
    else if (arg !== "" && !arg.startsWith("-")) targets.push(arg);
  }
  return { options: [...options], reconfigures: loadFlags.includes("-R"), loadFlags, failFlags, targets };
}

/** Takes out `-d FOLDER`. Lake is then run in that folder, where elan also finds its toolchain. */
export function splitOffDir(args: string[]): { dir?: string; rest: string[] } {
  const [waiting, rest] = [[...args], [] as string[]];
  let dir: string | undefined;
  while (waiting.length > 0 && waiting[0] !== "--") {
    const [, short, shortValue, long, longValue] = TAKES_VALUE.exec(waiting[0] ?? "") ?? [];
    const [flag, inline] = [short ?? long, shortValue ?? longValue];
    const words = waiting.splice(0, flag !== undefined && inline === undefined ? 2 : 1);
    const value = inline ?? words[1];
    if ((flag === "-d" || flag === "--dir") && value !== undefined) dir = value;
    else rest.push(...words);
  }
  return { dir, rest: [...rest, ...waiting] };
}

export interface LakeNeeds {
  /** Those of a `lake build` that would build the same, but for the drivers. */
  lakeArgs: string[];
  drivers: ("test" | "lint")[];
  /** Whether all the compiling is Lake's own, and not that of a program which it starts. */
  buildsItself: boolean;
}

/** What `lake ARGS` builds. The root's default targets are spelt `@`. */
export function needsOfLakeCommand(args: string[]): LakeNeeds {
  const [command = "", first] = parseLakeArgs(args).targets;
  const hasOwnArguments = command === "exe" || command === "exec" || command === "env";
  // What follows a program's name is that program's.
  const { dir, rest } = splitOffDir(
    hasOwnArguments && first ? args.slice(0, args.indexOf(first, args.indexOf(command) + 1) + 1) : args,
  );
  const { loadFlags, targets } = parseLakeArgs(rest);
  const flags = [...(dir === undefined ? [] : [`--dir=${dir}`]), ...loadFlags];
  if (command === "test") return { lakeArgs: flags, drivers: ["test"], buildsItself: false };
  // A linter reads the builds of the default targets.
  if (command === "lint") return { lakeArgs: [...flags, "@"], drivers: ["lint"], buildsItself: false };
  const named = ["build", "query", "exe", "exec"].includes(command) ? targets.slice(1) : [];
  return { lakeArgs: [...flags, ...named], drivers: [], buildsItself: command === "build" || command === "query" };
}
