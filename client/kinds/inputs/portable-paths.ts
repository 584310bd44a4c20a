// `@package/path` means the same file in every checkout.
import { join } from "node:path";
import type { Package, Workspace } from "../../lake/workspace.js";
import { isInside, portableRelative } from "../../support/files.js";

/** The innermost one. */
export function packageAt({ packages }: Workspace, path: string): Package | undefined {
  let found: Package | undefined;
  for (const pkg of packages) if (isInside(path, pkg.dir) && pkg.dir.length > (found?.dir.length ?? 0)) found = pkg;
  return found;
}

/** Undefined outside the packages. */
export function portableName(workspace: Workspace, path: string): string | undefined {
  const pkg = packageAt(workspace, path);
  return pkg && `@${pkg.declaredName}/${portableRelative(pkg.dir, path)}`;
}

export function pathOf({ packages }: Workspace, portable: string): string | undefined {
  const pkg = packages.find(({ declaredName }) => portable.startsWith(`@${declaredName}/`));
  const name = portable.slice((pkg?.declaredName.length ?? 0) + 2);
  return pkg && (name === "" || isSafePath(name)) ? join(pkg.dir, name) : undefined;
}

/** What some file system would read as another name, or as a way out of the folder. */
const UNSAFE_PART = /^$|[. ]$|[\p{Cc}\\:*?"<>|]|~\d|^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/iu;

export function isSafePath(name: string): boolean {
  return name.length <= 512 && !name.split("/").some((part) => UNSAFE_PART.test(part));
}
