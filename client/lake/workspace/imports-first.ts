import type { Reason } from "../model.js";
import type { LoadedModule } from "./load-modules.js";

const UNSEEN = -2;
const FINISHED = -1;
const CYCLE_NAMES_SHOWN = 6;

/** Puts each module after its imports. The one whose import closes a cycle gets a `problem`. */
export function importsFirst(modules: LoadedModule[]): LoadedModule[] {
  const ordered: LoadedModule[] = [];
  /** By id: where on the stack each module is, or UNSEEN or FINISHED. */
  const depths = new Int32Array(modules.length).fill(UNSEEN);
  // Not the call stack, which a long chain of imports would overflow.
  const stack: { loaded: LoadedModule; next: number }[] = [];

  function start(loaded: LoadedModule): void {
    depths[loaded.id] = stack.length;
    stack.push({ loaded, next: 0 });
  }

  function cycleFrom(depth: number, last: string): Reason {
    const names = stack.slice(depth, depth + CYCLE_NAMES_SHOWN).map(({ loaded }) => loaded.module.name);
    const gap = stack.length - depth > CYCLE_NAMES_SHOWN ? ["…", last] : [];
    return { code: "import-cycle", message: `is in an import cycle (${[last, ...names, ...gap].join(" → ")})` };
  }

  for (const first of modules) {
    if (depths[first.id] === UNSEEN) start(first);
    for (let top = stack.at(-1); top !== undefined; top = stack.at(-1)) {
      const { module, imported } = top.loaded;
      const next = imported[top.next++];
      if (next === undefined) {
        depths[top.loaded.id] = FINISHED;
        ordered.push(top.loaded);
        stack.pop();
        continue;
      }
      const depth = depths[next.id] ?? UNSEEN;
      if (depth === UNSEEN) start(next);
      else if (depth !== FINISHED) module.problem ??= cycleFrom(depth, module.name);
    }
  }
  return ordered;
}
