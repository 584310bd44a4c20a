// Follows the Dockerfile without Docker. Each stage gets a scratch folder as its root, and this machine's Node.
import assert from "node:assert/strict";
import { cpSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { userInfo } from "node:os";
import { basename, join, posix, relative } from "node:path";
import { scratchDir } from "../support/scratch.js";
import { run } from "./npm.js";

/** Returns the last stage: `{ root, workDir, env, entrypoint, cmd, healthCheck }`, its paths moved under `root`. */
export async function buildImage(context) {
  const read = (name) => readFileSync(join(context, name), "utf8");
  const allowed = read(".dockerignore").match(/(?<=^!).*/gm);
  const isInContext = (path) => allowed.some((each) => `${relative(context, path)}/`.startsWith(`${each}/`));
  const stages = new Map();
  let stage;
  const rooted = (text) => text.replace(/(?<=^|[\s=])\//g, `${stage.root}/`);
  const resolve = ({ root, workDir }, path) => (posix.isAbsolute(path) ? join(root, path) : join(workDir, path));

  const instructions = {
    FROM(text) {
      const root = scratchDir();
      mkdirSync(join(root, "usr/local/bin"), { recursive: true });
      stage = { root, workDir: root, env: {} };
      stages.set(text.split(" AS ")[1], stage);
    },
    WORKDIR(path) {
      stage.workDir = resolve(stage, path);
      mkdirSync(stage.workDir, { recursive: true });
    },
    COPY(text) {
      const [, from, list, destination] = text.match(/^(?:--from=(\S+) )?(.+) (\S+)$/);
      for (const name of list.split(" ")) {
        const source = from ? resolve(stages.get(from), name) : join(context, name);
        assert.ok(from || isInContext(source), `.dockerignore keeps ${name} out`);
        const keepsName = destination.endsWith("/") && statSync(source).isFile();
        const target = join(resolve(stage, destination), keepsName ? basename(name) : "");
        cpSync(source, target, { recursive: true, verbatimSymlinks: true });
      }
    },
    async RUN(command) {
      const { uid, gid } = userInfo();
      await run(stage.workDir, "sh", "-c", rooted(command).replace("-o node -g node", `-o ${uid} -g ${gid}`));
    },
    ENV(text) {
      for (const [, name, value] of text.matchAll(/(\w+)=(\S+)/g)) stage.env[name] = rooted(value);
    },
    ENTRYPOINT: (text) => Object.assign(stage, { entrypoint: JSON.parse(text) }),
    CMD: (text) => Object.assign(stage, { cmd: JSON.parse(text) }),
    HEALTHCHECK: (text) => Object.assign(stage, { healthCheck: JSON.parse(text.split(" CMD ")[1]) }),
    // These need a container to mean anything.
    USER() {},
    VOLUME() {},
    EXPOSE() {},
  };
  const lines = read("Dockerfile").replaceAll("\\\n", "");
  for (const [, name, text] of lines.matchAll(/^([A-Z]+) (.*)$/gm)) await instructions[name](text);
  return stage;
}
