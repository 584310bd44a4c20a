// How long a CI job waits for the Action's step, in a checkout where nothing is installed and with no npm.
import { uniqueProject } from "../../test/e2e/fixtures.js";
import { pathWith } from "../../test/package/new-user.js";
import { oneFileClient } from "../../test/support/built-client.js";
import { createMachine, startServer } from "../../test/support/commands.js";
import { build, copyProject } from "../../test/support/stand-in-lake/index.js";
import { bareCheckout, createJob } from "../../test/workflows/run-action.js";
import { expectCount, newUser, race, timed } from "../measure.js";
import { ratioRow, seconds } from "../report.js";

const RUNS_FACTOR = 3;

export async function* actionStart({ runs }) {
  const server = await startServer();
  const project = uniqueProject({ modules: { "Demo.A": [] } });
  build(project);

  async function step(files, inputs) {
    const options = { env: { PATH: pathWith("git") }, checkout: bareCheckout(...files) };
    const job = createJob(copyProject(project), { url: server.url, token: server.token, ...inputs }, options);
    const run = await timed(job.main);
    job.kill();
    expectCount("restored", Number(run.result.outputs.restored), 1);
    return run;
  }

  try {
    await createMachine({ server }).json(project, ["put"]);
    const { installed, ...steps } = await race(runs * RUNS_FACTOR, {
      installed: () => newUser(server).run(copyProject(project), "get", "--strict"),
      "at a release": () => step([oneFileClient.path]),
      "with the client's checksum": () => step([], { "client-sha256": oneFileClient.digest }),
    });
    expectCount("restored", installed.result.restored, 1);
    for (const [how, run] of Object.entries(steps)) {
      const measure = `the Action's step for one module, ${how}, against an installed \`get\``;
      yield ratioRow(measure, seconds, run.seconds, installed.seconds);
    }
  } finally {
    await server.stop();
  }
}
