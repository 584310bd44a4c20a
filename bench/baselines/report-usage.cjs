if (require("node:worker_threads").isMainThread) {
  process.on("exit", () => {
    require("node:fs").appendFileSync(process.env.USAGE_FILE, `${JSON.stringify(process.resourceUsage())}\n`);
  });
}
