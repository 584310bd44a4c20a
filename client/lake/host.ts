// What native code depends on that Lake does not trace: this machine's compiler and C library.
import { existsSync, realpathSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { isInside } from "../support/files.js";
import { elanHome, elanToolchainDir } from "./elan.js";
import { findOnPath, findProgram, runSync } from "./program.js";
import type { Toolchain } from "./workspace.js";

export const PLATFORM = `${process.platform}-${process.arch}`;

export interface Host {
  /** Where the toolchain is installed, if it is. */
  sysroot: string | undefined;
  /** Names what Lake compiles and links with. A toolchain's own compiler and libraries need no name. */
  lakeCompiler(): string;
  /** Names the system's `cc` and C library, which a lakefile's own targets use whatever the toolchain is. */
  systemCompiler(): string;
}

export function findHost(toolchain: Toolchain, env: NodeJS.ProcessEnv, system = process.platform): Host {
  const { sysroot, hasOwnCompiler } = findInstallation(toolchain, env);
  const answers = new Map<string, string>();

  function firstLine(name: string, ...args: string[]): string {
    const question = [name, ...args].join(" ");
    if (!answers.has(question)) {
      const program = isAbsolute(name) ? name : findOnPath(name, env);
      const result = program && runSync(program, args, { env: { ...env, LC_ALL: "C" } });
      answers.set(question, result && result.status === 0 ? (result.stdout.toString().split(/\r?\n/)[0] ?? "") : "");
    }
    return answers.get(question) ?? "";
  }

  function describe(compiler: string): string {
    if (system === "darwin") {
      // Without the developer tools, running `cc` opens a window that offers to install them.
      const version = firstLine("xcode-select", "-p") && firstLine(compiler, "--version");
      return `${version}; macOS ${firstLine("sw_vers", "-productVersion").split(".")[0]}`;
    }
    // Of Linux's C libraries, only the GNU one answers.
    const library = system === "linux" ? firstLine("getconf", "GNU_LIBC_VERSION") : "";
    return `${firstLine(compiler, "--version")}; ${library}`;
  }

  // Apple's compilers read this variable, and from Lean 4.34 it is in the trace of what Lake links.
  const oldestMacOS =
    system === "darwin" && env.MACOSX_DEPLOYMENT_TARGET ? `; for ${env.MACOSX_DEPLOYMENT_TARGET}` : "";
  return {
    sysroot,
    // Lake's order.
    lakeCompiler: () =>
      (env.LEAN_CC ? describe(env.LEAN_CC) : hasOwnCompiler ? "" : describe(env.CC || "cc")) + oldestMacOS,
    systemCompiler: () => describe("cc") + oldestMacOS,
  };
}

function findInstallation({ name }: Toolchain, env: NodeJS.ProcessEnv) {
  const lake = findOnPath("lake", env);
  const besideLake = lake && dirname(dirname(realpathSync(lake)));
  const sysroot = [besideLake, elanToolchainDir(name, env)].find((dir) => dir && existsSync(join(dir, "lib", "lean")));
  if (sysroot) return { sysroot, hasOwnCompiler: findProgram("clang", [join(sysroot, "bin")]) !== undefined };
  // elan has yet to install it, and every official release has a compiler.
  const isOfficial = name.startsWith("leanprover/") && (lake === undefined || isInside(lake, elanHome(env)));
  return { sysroot: undefined, hasOwnCompiler: isOfficial };
}
