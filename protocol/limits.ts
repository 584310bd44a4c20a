const MIB = 1024 * 1024;

/** What one request may carry. Servers refuse more, and clients split their work to fit. */
export const LIMITS = {
  /** Keys, digests, modules or entries in one batch. */
  batchItems: 10_000,
  /** A JSON body, after any decompression. */
  jsonBytes: 32 * MIB,
  jsonDepth: 16,
  /** In a request, a reply or an entry's body. The largest is a pin. */
  jsonValues: 401_000,
  /** One entry's `body`. */
  entryBytes: 4 * MIB,
  importsPerEntry: 50_000,
  readsPerEntry: 10_000,
  pinsPerEntry: 1000,
  /** Entries kept under one key in one scope. */
  entriesPerKey: 8,
  /** One archive, compressed. */
  archiveBytes: 512 * MIB,
  /** One module's files together, unpacked. With its tarball's headers it must fit zstd's memory. */
  moduleBytes: 750 * MIB,
  /** One batched upload. */
  uploadBytes: 1024 * MIB,
  /** Names in one listing. All of Mathlib, precompiled, has half of this. */
  listedFiles: 30_000,
  /** One file target, unpacked. */
  fileBytes: 4096 * MIB,
  keysPerPin: 400_000,
  /** Module names in one report. */
  reportedMisses: 100,
  /** In one report. */
  savedSeconds: 10_000_000,
  /** Scopes that one request reads, besides its own and the trusted one. */
  scopesRead: 8,
  /** A git commit object, in base64. */
  commitObjectBytes: 4 * MIB,
} as const;
