// Lake's own downloads of a dependency's whole build, as `Package.maybeFetchBuildCache` decides on them.
import { existsSync } from "node:fs";
import type { Dependency } from "./config/manifest.js";
import type { Configuration } from "./lakefile/configuration.js";
import { minorVersion } from "./versions.js";
import type { Package, PrebuiltSource, Workspace } from "./workspace.js";

export type PrebuiltPackage = Package & Required<Pick<Package, "prebuilt">>;

const RESERVOIR_SCOPES = ["leanprover", "leanprover-community"];
/** The Lean that brought both Reservoir's builds and the means to turn downloads off. */
const FIRST_WITH_RESERVOIR = 13;

export function prebuiltSource(lakefile: Configuration, entry: Dependency["entry"]): PrebuiltSource | undefined {
  if (lakefile.prefersRelease) return "release";
  if (lakefile.hasCacheService) return "service";
  return entry.type === "git" && RESERVOIR_SCOPES.includes(entry.scope ?? "") ? "reservoir" : undefined;
}

/** The packages that `lake build`, with these arguments and variables, would try to download if it needed them. */
export function pendingDownloads(
  { packages, toolchain }: Workspace,
  { env, lakeArgs = [] }: { env: NodeJS.ProcessEnv; lakeArgs?: string[] },
): PrebuiltPackage[] {
  const isOld = (minorVersion(toolchain.version) ?? FIRST_WITH_RESERVOIR) < FIRST_WITH_RESERVOIR;
  const flag = lakeArgs.findLast((arg) => arg === "--no-cache" || arg === "--try-cache");
  const isOff = flag ? flag === "--no-cache" : /^(y|yes|t|true|on|1)$/i.test(env.LAKE_NO_CACHE ?? "");
  if (isOff && !isOld) return [];
  const hasReservoir = !isOld && env.ELAN_TOOLCHAIN !== "";
  return packages
    .filter((pkg): pkg is PrebuiltPackage => pkg.prebuilt !== undefined)
    .filter(({ prebuilt }) => (hasReservoir || prebuilt.source !== "reservoir") && !existsSync(prebuilt.buildDir));
}

/** The target that makes Lake try the download and compile nothing. It succeeds even if the download fails. */
export function downloadTarget({ name, prebuilt }: PrebuiltPackage): string {
  return `@${name}:${prebuilt.source === "release" ? "optRelease" : "optCache"}`;
}

export function describeDownload({ name, prebuilt }: PrebuiltPackage): string {
  if (prebuilt.source === "release") return `the prebuilt release of ${name}`;
  return `a build of ${name} from ${prebuilt.source === "reservoir" ? "Reservoir" : "its cache service"}`;
}
