// A compiler plug-in. Node 20 inlines no WebAssembly calls, and the compiler's own limit leaves too many in hot loops.
import binaryen from "assemblyscript/binaryen";

/** In nodes of Binaryen's syntax tree. */
const MAX_INLINED_SIZE = 300;
/** Inlined, these would make their callers too large to be inlined in turn. */
const RARELY_CALLED = ["*grow", "*/readWide", "*/printLongNumber", "*/Group.create", "*/decodeShape", "*/decodeOpaque"];

export default class InlineSmallFunctions {
  afterCompile(module) {
    for (const pattern of RARELY_CALLED) {
      binaryen.setPassArgument("no-inline", pattern);
      module.runPasses(["no-inline"]);
    }
    binaryen.setOptimizeLevel(3);
    binaryen.setAlwaysInlineMaxSize(MAX_INLINED_SIZE);
    binaryen.setAllowInliningFunctionsWithLoops(true);
    binaryen.setFlexibleInlineMaxSize(MAX_INLINED_SIZE);
    module.optimize();
  }
}
