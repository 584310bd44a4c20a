/** A store failed. The message names the cause for the operator: it is logged, never sent, and holds no secret. */
export class StoreError extends Error {
  override readonly name = "StoreError";
  /** Out of space, as opposed to out of order. */
  readonly full: boolean;

  constructor(
    readonly store: "blobs" | "index",
    message: string,
    details: { cause?: unknown; full?: boolean } = {},
  ) {
    super(message, { cause: details.cause });
    this.full = details.full ?? false;
  }
}

/** The index works, but one of its rows cannot be read. */
export class RowDamaged extends StoreError {}

export const isStoreFull = (error: unknown): error is StoreError => error instanceof StoreError && error.full;
