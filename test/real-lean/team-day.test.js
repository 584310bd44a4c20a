import assert from "node:assert/strict";
import { test } from "node:test";
import { createMachine } from "../support/commands.js";
import { needsLean } from "../support/real-lake.js";
import { git } from "../support/stand-in-lake/index.js";
import { startDocumentedServer } from "../workflows/documented-rules.js";
import { playWithCache, shallowClone, writeDay } from "../workflows/team-day.js";

test("a team's day: the second push, main and a laptop compile nothing", needsLean(33), async (t) => {
  const [services, day] = [await startDocumentedServer(), writeDay()];
  t.after(services.stop);
  assert.deepEqual(await playWithCache(t, services, day), {
    "main in the morning": 6,
    "first push": 4,
    "second push": 0,
    "stacked pull request": 2,
    "dropped queue run": 1,
    queue: 4,
    main: 0,
    laptop: 0,
  });

  const reviewer = createMachine({ server: services.server, lake: "real" });
  const dropped = await reviewer.json(shallowClone(day.origin, day.dropped), ["get"]);
  assert.deepEqual(
    dropped.missed.map(({ module }) => module),
    ["Day.Side"],
  );

  const dir = shallowClone(day.origin, day.stacked);
  assert.match((await reviewer.run(dir, ["get"])).stdout, /has builds of what missed.*get --pr 2/);
  assert.match((await reviewer.run(dir, ["get", "--pr", "2"])).stderr, /remotes do not tell whose/);
  git(dir, "remote", "add", "upstream", "git@github.invalid:Acme/proofs.git");
  assert.equal((await reviewer.json(dir, ["get", "--pr", "2"])).hits, 6);
  assert.equal((await reviewer.json(dir, ["get", "--pr", "2", "--offline"])).upToDate, 6);
});
