// The files in deploy/, checked by the tools that read them. No container or service is started.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { parse, parseAllDocuments } from "yaml";
import { serveCommand } from "#server/cli/serve-command.js";
import { startProgram, startServer } from "../support/commands.js";
import { needs } from "../support/needs.js";
import { scratchDir } from "../support/scratch.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const run = (cwd, program, ...args) =>
  spawnSync(program, args, { cwd, encoding: "utf8", env: { PATH: process.env.PATH } });

function succeed(cwd, ...command) {
  const { status, stdout, stderr } = run(cwd, ...command);
  assert.equal(status, 0, stdout + stderr);
  return { stdout, stderr };
}

test("the alert rules pass their unit tests, and each rule has one", needs({ promtool: "prometheus" }), () => {
  succeed(ROOT, "promtool", "test", "rules", "deploy/prometheus/alerts.test.yml");
  succeed(ROOT, "promtool", "check", "config", "--syntax-only", "deploy/compose/prometheus.yml");
  const checks = parse(read("deploy/prometheus/alerts.test.yml")).tests.flatMap((each) => each.alert_rule_test);
  const fired = new Set(checks.filter((check) => check.exp_alerts).map(({ alertname }) => alertname));
  assert.deepEqual(
    fired,
    new Set(parse(read("deploy/prometheus/alerts.yml")).groups[0].rules.map(({ alert }) => alert)),
  );
});

test(
  "Compose has no default password, and opens only loopback ports",
  needs({ "docker-compose": "docker-compose" }),
  () => {
    const root = scratchDir();
    cpSync(join(ROOT, "deploy"), join(root, "deploy"), { recursive: true, filter: (path) => !path.endsWith(".env") });
    const dir = join(root, "deploy/compose");
    assert.match(run(dir, "docker-compose", "config").stderr, /run \.\/make-secrets\.sh/);

    succeed(dir, "sh", "make-secrets.sh");
    const secrets = readFileSync(join(dir, ".env"), "utf8");
    succeed(dir, "sh", "make-secrets.sh");
    assert.equal(readFileSync(join(dir, ".env"), "utf8"), secrets);
    assert.equal(statSync(join(dir, ".env")).mode & 0o077, 0);
    assert.equal(new Set(secrets.match(/=[0-9a-f]{48}$/gm)).size, 5);
    succeed(dir, "docker-compose", "config");

    for (const { ports = [], volumes } of Object.values(parse(read("deploy/compose/compose.yaml")).services)) {
      for (const port of ports) assert.match(port, /^127\.0\.0\.1:/);
      for (const mount of volumes.filter((each) => each.startsWith(".")))
        assert.ok(existsSync(join(dir, mount.split(":")[0])), mount);
    }
  },
);

test("Compose's SeaweedFS listens beyond its container only where it asks for a secret", () => {
  const { command, environment } = parse(read("deploy/compose/compose.yaml")).services.s3;
  assert.deepEqual(
    command.filter((flag) => /\bip\b|iceberg/.test(flag)),
    ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3.ip.bind=0.0.0.0", "-s3.port.iceberg=0"],
  );
  for (const name of ["AWS_SECRET_ACCESS_KEY", "WEED_JWT_FILER_SIGNING_KEY"])
    assert.match(environment[name], /^\$\{\w+:\?/);
});

test("systemd accepts the unit without a remark", needs({ "systemd-analyze": "systemd" }), () => {
  const { stderr } = succeed(ROOT, "systemd-analyze", "verify", "deploy/systemd/lake-cache-server.service");
  assert.doesNotMatch(stderr, /lake-cache-server/);
});

test("every Kubernetes selector finds a pod, and every named port exists", () => {
  const { resources } = parse(read("deploy/kubernetes/kustomization.yaml"));
  const objects = resources.flatMap((name) =>
    parseAllDocuments(read(`deploy/kubernetes/${name}`)).map((each) => each.toJS()),
  );
  const pods = objects.filter(({ kind }) => kind === "Deployment").map(({ spec }) => spec.template);
  for (const { kind, spec } of objects.filter((each) => each.spec)) {
    const selector = spec.selector ?? spec.podSelector;
    const wanted = Object.entries(selector.matchLabels ?? selector);
    const chosen = pods.filter(({ metadata }) => wanted.every(([label, value]) => metadata.labels[label] === value));
    assert.equal(chosen.length, 1, kind);
    for (const { targetPort } of spec.ports ?? [])
      assert.ok(chosen[0].spec.containers[0].ports.some(({ name }) => name === targetPort));
  }
});

test("deployments set only variables that the server reads, and the manual has every flag", () => {
  const { options } = serveCommand();
  const files = readdirSync(join(ROOT, "deploy"), { recursive: true }).map((name) => `deploy/${name}`);
  for (const path of ["Dockerfile", ...files].filter((each) => statSync(join(ROOT, each)).isFile())) {
    for (const [name] of read(path).matchAll(/LAKE_CACHE_SERVER_\w+/g)) {
      assert.ok(
        options.some(({ envVar }) => envVar === name),
        `${path} sets ${name}`,
      );
    }
  }
  const documented = new Set(read("docs/operations.md").match(/(?<=`)--[\w-]+/g));
  assert.deepEqual(
    options.map(({ long }) => long).filter((flag) => !documented.has(flag)),
    [],
  );
});

test("whatever the Dockerfile copies exists and is let through by .dockerignore", () => {
  const copied = [...read("Dockerfile").matchAll(/^COPY (?!--from)(.*) \S+$/gm)].flatMap(([, paths]) =>
    paths.split(" "),
  );
  const allowed = read(".dockerignore").match(/(?<=^!).*/gm);
  assert.ok(copied.includes("server"));
  for (const path of copied) {
    assert.ok(existsSync(join(ROOT, path)) && allowed.some((each) => `${path}/`.startsWith(`${each}/`)), path);
  }
});

test("the image's health check passes only while the server runs", async () => {
  const server = await startServer();
  const env = { LAKE_CACHE_SERVER_PORT: new URL(server.url).port };
  const check = async () =>
    (await startProgram([process.execPath, "deploy/docker/health-check.js"], { cwd: ROOT, env }).done).status;
  const whileRunning = await check();
  await server.stop();
  assert.deepEqual([whileRunning, await check()], [0, 1]);
});
