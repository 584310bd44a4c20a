// Limits, terminals and networks that are not the developer's own.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { removeUnlessHeld } from "#client/checkout/install.js";
import { oneFileClient } from "../support/built-client.js";
import { createMachine } from "../support/commands.js";
import { needs } from "../support/needs.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { copyProject, wouldRebuild } from "../support/stand-in-lake/index.js";
import { builtProject, sharedServer, uploadedProject } from "./support/fixtures.js";
import { startProxy } from "./support/proxy.js";

const server = sharedServer();
const inCheckout = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const CLIENT = [process.execPath, inCheckout("dist/client/cli/main.cjs")];

describe("under ulimit -v", {
  skip: process.platform !== "linux" && "only Linux enforces it",
  timeout: 300_000,
}, () => {
  const limitedTo = (gibibytes, client = CLIENT, env = {}) =>
    createMachine({
      server,
      env,
      command: ["sh", "-c", `ulimit -v ${gibibytes * 2 ** 20}; exec "$@"`, "sh", ...client],
    });

  for (const [gibibytes, client] of [
    [8, CLIENT],
    [16, [process.execPath, inCheckout(oneFileClient.path)]],
  ]) {
    test(`put and get work in ${gibibytes} GiB`, async () => {
      const origin = builtProject();
      assert.equal((await limitedTo(gibibytes, client).json(origin, ["put"])).uploaded, 4);
      const copy = copyProject(origin);
      assert.equal((await limitedTo(gibibytes, client).json(copy, ["get", "--strict"])).restored, 4);
      assert.deepEqual(wouldRebuild(copy), []);
    });
  }

  test("too low a limit is named, and `build` still runs Lake, in the user's own environment", async () => {
    const copy = copyProject(await uploadedProject(server));
    const { status, stderr } = await limitedTo(7).run(copy, ["get"]);
    assert.equal(status, 2);
    assert.match(stderr, /`ulimit -v` allows 7\.0 GiB .* needs 8/);

    const tools = scratchDir();
    const lake = '#!/bin/sh\n[ "$1" = build ] || exit 0\necho "options: $NODE_OPTIONS."; exit 7\n';
    writeFileSync(join(tools, "lake"), lake, { mode: 0o755 });
    const env = { NODE_OPTIONS: "--no-warnings", PATH: tools + delimiter + process.env.PATH };
    const built = await limitedTo(7, CLIENT, env).run(copy, ["build"]);
    assert.equal(built.status, 7, built.stderr);
    assert.match(built.stdout + built.stderr, /^options: --no-warnings\.$/m);
  });
});

test("get says at once that the server keeps it waiting, and gives way to the build sooner than get --strict", async (t) => {
  const origin = await uploadedProject(server);
  const run = async (...args) => {
    const refusals = ["0", "0", "13"].map((seconds) => ({ status: 503, headers: { "retry-after": seconds } }));
    const proxy = await startProxy(t, server, (_, forward) => refusals.shift() ?? forward());
    const { stdout, stderr } = await createMachine({ server: proxy }).run(copyProject(origin), [...args, "--json"]);
    assert.equal(stderr.match(/answered 503\. Waiting for it\./g).length, 1);
    return JSON.parse(stdout);
  };
  const [lenient, strict] = await Promise.all([run("get"), run("get", "--strict")]);
  assert.deepEqual([lenient.restored, lenient.failure.code, strict.restored], [0, "server-busy", 4]);
});

test("a reader that leaves early does not stop the work", async () => {
  const copy = copyProject(await uploadedProject(server));
  for (const args of [["keys"], ["get", "--json"]]) {
    const { child, done } = createMachine({ server }).start(copy, args);
    child.stdout.destroy();
    child.stderr.destroy();
    assert.equal((await done).status, 0);
  }
  assert.deepEqual(wouldRebuild(copy), []);
});

test("on a terminal, lines wrap between words, and commands stay whole", needs({ script: "bsdutils" }), async () => {
  const line = `stty cols 40; ${CLIENT.map((word) => `'${word}'`).join(" ")} doctor`;
  const machine = createMachine({ server, command: ["script", "-qec", line, "/dev/null"], env: { NO_COLOR: "1" } });
  const { stdout } = await machine.run(builtProject(), []);
  const expected = `warn signatures No trusted keys are set,
                so \`get\` takes whatever
                the server holds
                Fix: To need no trust in
                the server, run
                \`lake-cache keygen\` and
                follow its two lines.
`;
  assert.ok(stdout.replaceAll("\r", "").endsWith(expected), stdout);
});

test("an .olean that an editor holds, as on Windows, keeps its trace", () => {
  // A folder in its place cannot be deleted on any system.
  const dir = writeFiles(scratchDir(), {
    "Held.olean/file": "",
    "Held.trace": "old",
    "Free.olean": "",
    "Free.trace": "",
  });
  const layoutOf = (name) => ({
    outputs: { olean: join(dir, `${name}.olean`) },
    traces: { trace: join(dir, `${name}.trace`) },
  });
  assert.throws(() => removeUnlessHeld(layoutOf("Held")), /Held\.olean/);
  removeUnlessHeld(layoutOf("Free"));
  assert.deepEqual(readdirSync(dir).sort(), ["Held.olean", "Held.trace"]);
  assert.equal(readFileSync(join(dir, "Held.trace"), "utf8"), "old");
});
