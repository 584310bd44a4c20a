import { serveTasks } from "../support/pool.js";
import { compressFrame, loadZstd } from "./zstd.js";

serveTasks<{ content: Uint8Array; level: number }, Uint8Array>(async ({ content, level }) => {
  await loadZstd();
  return compressFrame(content, level);
});
