const MAX_NAMES = 10;

/** Names for a message, which must not grow with their number. */
export function listSome(names: string[]): string {
  const rest = names.length - MAX_NAMES;
  return `${names.slice(0, MAX_NAMES).join(", ")}${rest > 0 ? ` and ${rest} more` : ""}`;
}
