/** A failure that the user can act on. `code` is stable, `message` names the cause and `hint` the way out. */
export class LakeCacheError extends Error {
  override readonly name = "LakeCacheError";
  readonly hint: string | undefined;
  /** `usage` exits with 2, the others with 1; `get` turns `server` into a warning. */
  readonly blame: "usage" | "server" | "local";

  constructor(
    readonly code: string,
    message: string,
    details: { hint?: string; blame?: LakeCacheError["blame"]; cause?: unknown } = {},
  ) {
    super(message, { cause: details.cause });
    this.hint = details.hint;
    this.blame = details.blame ?? "local";
  }
}

/** Wrong arguments, settings or project files. */
export function usageError(code: string, message: string, hint: string): LakeCacheError {
  return new LakeCacheError(code, message, { hint, blame: "usage" });
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The message and any hint, for a warning. */
export function describeError(error: unknown): string {
  return `${errorMessage(error)} ${error instanceof LakeCacheError ? (error.hint ?? "") : ""}`.trimEnd();
}
