// V8's optimiser shares the cores with our threads. Only the command sets this: a library's host has its own needs.
import { setFlagsFromString } from "node:v8";

/** For a run that ends before optimised code pays. */
export function skipOptimising(): void {
  setFlagsFromString("--no-opt");
}

/** For a run that is long in WebAssembly and the kernel. Inlining the JavaScript around them costs more than it saves. */
export function optimiseLightly(): void {
  setFlagsFromString("--no-turbo-inlining");
}
