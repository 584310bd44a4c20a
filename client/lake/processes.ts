// The processes on this machine, as far as the system shows them. Windows has no cheap way to list them.

import { spawnSync } from "node:child_process";
import { readFileSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { attempt } from "../support/attempt.js";
import { namesIn } from "../support/files.js";

export interface ListedProcess {
  pid: number;
  parent: number;
  /** The program's file name. Linux keeps its first 15 bytes. */
  name: string;
  startedAt: number;
  /** The program and its arguments. Outside Linux, an argument with spaces comes as several. */
  words(): string[];
  /** Only Linux tells. */
  cwd(): string | undefined;
}

/** Those that have not ended. Small Linux images have no `ps`. */
export function listProcesses(): ListedProcess[] {
  if (process.platform !== "linux") return askPs(["-A"]);
  return namesIn("/proc").flatMap((name) => (/^\d+$/.test(name) && readProc(name)) || []);
}

/** Undefined if it has ended, though nobody may have reaped it yet. */
export function findProcess(pid: number): ListedProcess | undefined {
  return process.platform === "linux" ? readProc(String(pid)) : askPs(["-p", String(pid)])[0];
}

export const CAN_LIST_PROCESSES = process.platform !== "win32";

const MS_PER_TICK = 10;
let bootedAt: number | undefined;

function readProc(pid: string): ListedProcess | undefined {
  const stat = readStat(pid);
  if (stat === undefined || stat.state === "Z") return undefined;
  // From this process's own start, since a container may be told a false uptime.
  bootedAt ??= Date.now() - process.uptime() * 1000 - (readStat("self")?.ticks ?? 0) * MS_PER_TICK;
  return {
    pid: Number(pid),
    parent: stat.parent,
    name: stat.name,
    startedAt: bootedAt + stat.ticks * MS_PER_TICK,
    words: () => attempt(() => readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0")) ?? [],
    cwd: () => attempt(() => readlinkSync(`/proc/${pid}/cwd`)),
  };
}

function readStat(pid: string) {
  const [, name, rest] =
    /^\d+ \((.*)\) (.*)/s.exec(attempt(() => readFileSync(`/proc/${pid}/stat`, "latin1")) ?? "") ?? [];
  const fields = rest?.split(" ") ?? [];
  return name === undefined
    ? undefined
    : { name, state: fields[0], parent: Number(fields[1]), ticks: Number(fields[19]) };
}

function askPs(selection: string[]): ListedProcess[] {
  if (!CAN_LIST_PROCESSES) return [];
  const columns = ["pid", "ppid", "state", "etime", "args"].flatMap((column) => ["-o", `${column}=`]);
  const { stdout } = spawnSync("/bin/ps", [...selection, "-ww", ...columns], { env: {}, maxBuffer: Infinity });
  return parsePs(stdout?.toString() ?? "", Date.now());
}

/** Each line has the id, the parent, the state, the age as `[[days-]hours:]minutes:seconds`, and the command line. */
export function parsePs(text: string, now: number): ListedProcess[] {
  return [...text.matchAll(/^ *(\d+) +(\d+) +([^Z\s]\S*) +([\d:-]+) +(.*)$/gm)].map(
    ([, pid, parent, , age = "", line = ""]) => {
      const [seconds = 0, minutes = 0, hours = 0, days = 0] = age.split(/[:-]/).map(Number).reverse();
      return {
        pid: Number(pid),
        parent: Number(parent),
        name: /(?:^|\/)(lake|lean)(?: |$)/.exec(line)?.[1] ?? basename(line.split(" ")[0] ?? ""),
        // The age is rounded down.
        startedAt: now - 1000 * (1 + seconds + 60 * (minutes + 60 * (hours + 24 * days))),
        words: () => line.split(" "),
        cwd: () => undefined,
      };
    },
  );
}
