import { MessageChannel } from "node:worker_threads";

/**
 * Frees large bytes at once, and not at some later garbage collection, by sending them through a closed port. The next
 * allocation then reuses their pages. A view of a larger buffer is left alone.
 */
export function release(bytes: Uint8Array): void {
  if (bytes.length !== bytes.buffer.byteLength) return;
  const { port1 } = new MessageChannel();
  port1.close();
  port1.postMessage(undefined, [bytes.buffer as ArrayBuffer]);
}
