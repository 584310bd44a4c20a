import type { Command } from "commander";
import { usageError } from "../../support/errors.js";
import {
  connect,
  name,
  type ProjectFlags,
  runOptions,
  withExamples,
  withJson,
  withOnlyLogin,
  withServer,
  withTargets,
} from "../flags.js";
import { count, day, grouped, print, printJson, printTable, printWarning } from "../terminal.js";

export function addPin(program: Command): void {
  const command = program
    .command("pin")
    .description("keep this checkout's modules from eviction, as for a release")
    .argument("[pin]", "a name for the set; pinning it again replaces it", name)
    .option("--list", "show the pins")
    .addOption(program.createOption("--remove", "remove the pin").conflicts("list"));
  withExamples(withServer(withJson(withTargets(command))), [
    ["pin v1.2.0", "keep what this checkout needs"],
    ["pin v1.2.0 --remove", "let it go"],
  ]).action(
    async (pin: string | undefined, targets: string[], flags: ProjectFlags & { list?: boolean; remove?: boolean }) => {
      if (flags.list) return listPins(flags);
      if (pin === undefined)
        throw usageError("usage", "The pin needs a name.", "Run `lake-cache pin v1.2.0`, or add --list.");
      return flags.remove ? removePin(pin, flags) : createPin(pin, targets, await withOnlyLogin(flags));
    },
  );
}

async function createPin(pin: string, targets: string[], flags: ProjectFlags): Promise<void> {
  const { computeKeys } = await import("../../commands/keys.js");
  const { fetchDependencies, findFileKeys } = await import("../../commands/pin.js");
  const { lookUp } = await import("../../remote/cache-api.js");
  const { connection, api } = await connect(flags);
  await fetchDependencies(runOptions(flags, targets));
  const keys = (await computeKeys(runOptions(flags, targets))).modules.map(({ key }) => key);
  const files = await findFileKeys(runOptions(flags, targets));
  const json = { keys: [...keys, ...files.targets, ...files.listings] };
  const { value } = await connection.json({ method: "PUT", path: `pins/${pin}`, json }, api.PinInfo);
  const modules = new Set(keys).size;
  const cached = new Set((await lookUp(connection, { keys, purpose: "inspect" }, [])).map(({ body }) => body.key)).size;
  const others = files.targets.length > 0 ? ` and ${count(files.targets.length, "other target")}` : "";
  print(`Pinned ${count(modules, "module")}${others} as ${pin}.`);
  if (cached < modules)
    printWarning(
      `${grouped(modules - cached)} of them are not in the cache; the pin will hold them once they are uploaded.`,
    );
  if (flags.json) printJson({ ...value, cached, targets: files.targets.length });
}

async function removePin(pin: string, flags: ProjectFlags): Promise<void> {
  await (await connect(flags)).connection.command({ method: "DELETE", path: `pins/${pin}` });
  print(`Removed the pin ${pin}.`);
  if (flags.json) printJson({ removed: pin });
}

async function listPins(flags: ProjectFlags): Promise<void> {
  const { connection, api } = await connect(flags);
  const { value } = await connection.json({ method: "GET", path: "pins" }, api.PinsReply);
  if (flags.json) return printJson(value);
  printTable(
    ["NAME", "KEYS", "CREATED"],
    value.pins.map((pin) => [pin.name, grouped(pin.keys), day(pin.createdAt)]),
  );
}
