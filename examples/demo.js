// `npm run demo`: a whole round trip on the project in sums/, with a server and two checkouts that it then removes.
import { spawnSync } from "node:child_process";
import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createMachine, startServer } from "../test/support/commands.js";
import { findProgram } from "../test/support/needs.js";
import { copyProject } from "../test/support/stand-in-lake/index.js";

const example = fileURLToPath(new URL("sums", import.meta.url));
const lake = findProgram("lake") ? "real" : "stand-in";
console.log(
  lake === "real"
    ? "This demo uses the Lake on your PATH. elan may first have to download the example's toolchain."
    : "There is no `lake` on PATH, so this demo uses a stand-in that writes Lake's files but checks no proofs.\n" +
        "The cache server and the client are the real ones.",
);

// Leaving through `exit` stops the server and removes the scratch folders.
process.once("SIGINT", () => process.exit(130));
const server = await startServer();
try {
  console.log(`A cache server is running at ${server.url}.`);
  const [first, second] = [checkout("first"), checkout("second")];

  console.log("\n1. Build the project in one checkout, and upload the outputs.");
  await first.lake("build");
  await first.lakeCache("put");

  console.log("\n2. Fetch them in a new checkout. Lake finds nothing left to compile.");
  await second.lakeCache("get");
  await second.lake("build", "--no-build");

  console.log("\n3. Edit Sums/Odd.lean there. Only that module and its importer miss, and only they are compiled.");
  appendFileSync(join(second.dir, "Sums/Odd.lean"), "\ntheorem three_odds : 1 + 3 + 5 = 3 * 3 := rfl\n");
  await second.lakeCache("get");
  await second.lake("build");

  console.log("\nTo cache a project of your own, run `npm start`.");
} catch (error) {
  console.error(`\nThe demo stopped: ${error.message}`);
  process.exitCode = 1;
} finally {
  await server.stop();
}

/** Without elan, Lake runs its own Lean whatever the project names, and `put` would refuse that build. */
function nameToolchainInUse(dir) {
  const { stdout } = spawnSync("lake", ["--version"], { cwd: dir, encoding: "utf8" });
  const version = /Lean version ([^\s)]+)/.exec(stdout ?? "")?.[1];
  if (version !== undefined) writeFileSync(join(dir, "lean-toolchain"), `leanprover/lean4:v${version}\n`);
}

function checkout(name) {
  const dir = copyProject(example);
  if (lake === "real") nameToolchainInUse(dir);
  const machine = createMachine({ server, lake });
  const shown =
    (program, run) =>
    async (...args) => {
      console.log(`\n   ${name}$ ${program} ${args.join(" ")}`);
      const { status, stdout, stderr } = await run(dir, args);
      console.log(`${stderr}${stdout}`.trimEnd().replace(/^/gm, "   "));
      if (status !== 0) throw new Error(`${program} exited with status ${status}.`);
    };
  return { dir, lake: shown("lake", machine.lake), lakeCache: shown("lake-cache", machine.run) };
}
