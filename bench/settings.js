import { existsSync, mkdirSync } from "node:fs";
import { join, resolve } from "node:path";

/** Real Lake build trees, each in a folder of this name. bench/README.md says where they come from. */
export const TREES = ["groupoid", "logos", "batteries-4.28", "mathlib-2023"];

export function readSettings({ needsCorpus }, env = process.env) {
  const corpus = env.LAKE_CACHE_BENCH_CORPUS && resolve(env.LAKE_CACHE_BENCH_CORPUS);
  const absent = TREES.filter((tree) => !corpus || !existsSync(join(corpus, tree)));
  if (needsCorpus && absent.length > 0) {
    console.error(`Set LAKE_CACHE_BENCH_CORPUS to a folder that holds ${absent.join(", ")}: see bench/README.md.`);
    process.exit(2);
  }
  const leantar = env.LAKE_CACHE_BENCH_LEANTAR && resolve(env.LAKE_CACHE_BENCH_LEANTAR);
  if (leantar && !existsSync(leantar)) {
    console.error(`LAKE_CACHE_BENCH_LEANTAR names ${leantar}, which does not exist.`);
    process.exit(2);
  }
  const dir = resolve(env.LAKE_CACHE_BENCH_DIR || ".bench");
  mkdirSync(dir, { recursive: true });
  return {
    corpus,
    leantar,
    /** Generated workspaces and the peer's archives are kept here between runs. */
    dir,
    modules: Number(env.LAKE_CACHE_BENCH_MODULES || 8000),
    /** The smaller of the two caches that are maintained. */
    entries: Number(env.LAKE_CACHE_BENCH_ENTRIES || 50_000),
    runs: Number(env.LAKE_CACHE_BENCH_RUNS || 3),
  };
}
