// How Lake's URLs become the names of stored objects.

export const HASH_PATTERN = /^[0-9a-f]{16}$/;

/**
 * An artifact is stored under its hash alone, whatever Lake scope it came with. That scope is no boundary of trust (a
 * token's scope is), and a revision's URL does not tell where it ends.
 */
export function artifactHash(file: string): string | undefined {
  return file.endsWith(".art") && HASH_PATTERN.test(file.slice(0, -4)) ? file.slice(0, -4) : undefined;
}

/** Takes the decoded segments after `revisions/`. */
export function revisionName(segments: readonly string[]): string | undefined {
  if (!/.\.jsonl$/.test(segments.at(-1) ?? "")) return undefined;
  const escaped = segments.map((segment) => segment.replace(/[%/]/g, encodeURIComponent));
  return ["revisions", ...escaped].join("/");
}

/**
 * From Lean 4.37, a build asks for a dependency's revision with no Lake scope, while `lake cache put` stores it under
 * one. These are the names of the aliases that lead there: with the platform and toolchain if the revision's name has
 * any, and then without.
 */
export function aliasesOf(revision: string): { aliases: string[]; hasScope: boolean } {
  const [, scope, variant = "", file] =
    /^revisions\/(.*?\/)??((?:pt\/[^/]+\/)?(?:tc\/[^/]+\/)?)([^/]+)$/.exec(revision) ?? [];
  return { aliases: [...new Set([`aliases/${variant}${file}`, `aliases/${file}`])], hasScope: scope !== undefined };
}

/** The names that an upload to the `s3` service kind may have given to what the `reservoir` kind asks for. */
export function reservoirRevisionNames(
  kind: "packages" | "repositories",
  scope: readonly string[],
  { rev, platform, toolchain }: { rev: string; platform?: string; toolchain?: string },
): string[] {
  const toolchainFolder = toolchain?.replaceAll("/", "--").replaceAll(":", "---");
  const variant = [...(platform ? ["pt", platform] : []), ...(toolchainFolder ? ["tc", toolchainFolder] : [])];
  // `put --repo` adds the platform and toolchain to the path, and `put --scope` does not.
  const variants = kind === "packages" && variant.length > 0 ? [variant, []] : [variant];
  return variants.flatMap((folders) => revisionName([...scope, ...folders, `${rev}.jsonl`]) ?? []);
}
