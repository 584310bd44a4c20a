// Run with its flushes slowed down. Prints how many of its writes had ended when a file could next be looked at.
import { access } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { openLmdbIndex } from "#server/stores/embedded/lmdb-index.js";

const index = openLmdbIndex(process.argv[2]);
let ended = 0;
for (let n = 0; n < 10; n++) {
  void index.write("partition", [["table", "key", String(n)]]).then(() => ended++);
  await sleep(20);
}
await access(".");
console.log(ended);
process.kill(process.pid, "SIGKILL");
