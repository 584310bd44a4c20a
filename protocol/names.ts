/** The cache that always exists. */
export const DEFAULT_CACHE = "default";

/** The scope that every other scope reads through to. */
export const TRUSTED_SCOPE = "trusted";

/**
 * Caches, scopes and pins. Their names become path segments, object keys and metric labels, so they are lower case
 * and cannot start or end with punctuation.
 */
export const NAME_PATTERN = /^[a-z0-9](?:[a-z0-9._-]{0,78}[a-z0-9])?$/;
export const NAME_RULE = "1 to 80 of a-z, 0-9, '.', '_' and '-', starting and ending with a letter or digit";

/** The `cache` label of the private caches' sum, in metrics that were scraped without a token. It is no valid name. */
export const PRIVATE_CACHES_LABEL = "_private";

/** A SHA-256 in lower-case hex: the form of keys and of archives' names. */
export const DIGEST_PATTERN = /^[0-9a-f]{64}$/;

export const PERMISSIONS = ["read", "write", "admin"] as const;
export type Permission = (typeof PERMISSIONS)[number];

export const PULLS_RULE = "the numbers of pull requests, such as 412";

export function parsePulls(text: string): number[] | undefined {
  const words = text.split(/[\s,]+/).filter(Boolean);
  return words.every((word) => /^#?[1-9]\d{0,8}$/.test(word))
    ? words.map((word) => Number(word.replace("#", "")))
    : undefined;
}
