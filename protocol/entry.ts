import { z } from "zod";
import { ENTRY_VERSION } from "./entry-ids.js";
import { LIMITS } from "./limits.js";
import { Count, Digest, LeanName, Name, recordOf, Timestamp } from "./schemas.js";
import { SKETCH_PATTERN } from "./sketch.js";

export * from "./entry-ids.js";

/** A file's suffix without the first dot (`olean.private`). Only the client knows which exist and where they go. */
const FileKind = z.string().regex(/^[a-z][a-z0-9.]{0,31}$/);

const EntryFile = z.object({ kind: FileKind, size: Count, sha256: Digest });
export type EntryFile = z.infer<typeof EntryFile>;

/** Names a module's outputs as importers see them, and through its trace everything below it. */
export const BuildId = z.string().regex(/^[0-9a-f]{32}$/, { abort: true });

/** Names what is a module's own, whatever its imports are. */
export const OwnKey = z.string().regex(/^[0-9a-f]{32}$/, { abort: true });

const EntryImport = z.object({
  module: LeanName,
  /** The build it was compiled against; absent when the uploader had none on disk. */
  build: BuildId.optional(),
  /** The start of the import's key, when that key is a part of this one. */
  key: z.string().max(64, { abort: true }).optional(),
});
export type EntryImport = z.infer<typeof EntryImport>;

/** What the key was made from, shortened. It explains misses, and gives the implied own key. */
const KeyInputs = z.object({
  toolchain: z.string().max(256),
  lakefile: z.string().max(64),
  pins: recordOf(z.string(), z.string().max(64), LIMITS.pinsPerEntry),
  source: z.string().max(64),
  extra: z.string().max(64).optional(),
  platform: z.string().max(64).optional(),
});
export type KeyInputs = z.infer<typeof KeyInputs>;

/** A week. */
const MAX_BUILD_MS = 604_800_000;

const LakeHash = z.string().regex(/^[0-9a-f]{16}$/);

/** Of a file target, whose path is the entry's `module`. The digests name what it was built under. */
const EntryOutput = z.object({
  /** Lake's hash of its bytes, and of its text if that differs. */
  hashes: z.array(LakeHash).min(1).max(2),
  executable: z.boolean(),
  /** The lakefile, and whatever else could add to its trace. */
  settings: BuildId,
  /** What it read besides its traced inputs. Absent in an entry whose uploader did not ask. */
  reads: z.array(LeanName).max(LIMITS.readsPerEntry).optional(),
  /** Of those reads that lie in the packages, and of the others. */
  headers: BuildId.optional(),
  system: BuildId.optional(),
  /** The builder's folders, if it holds their paths. */
  workspace: BuildId.optional(),
  toolchain: BuildId.optional(),
});
export type EntryOutput = z.infer<typeof EntryOutput>;

export const EntryBody = z.object({
  version: z.literal(ENTRY_VERSION),
  key: Digest,
  ownKey: OwnKey.optional(),
  package: LeanName,
  module: LeanName,
  archive: z.object({ digest: Digest, size: Count.max(LIMITS.archiveBytes) }),
  files: z.array(EntryFile).min(1).max(32),
  /** The text of each trace, by kind. */
  traces: recordOf(FileKind, z.string(), 32),
  build: BuildId,
  imports: z.array(EntryImport).max(LIMITS.importsPerEntry),
  inputs: KeyInputs,
  /** Of a module's source. It only helps to guess which build an edited source's importers were made against. */
  sketch: z.string().regex(SKETCH_PATTERN).optional().catch(undefined),
  /** How long it took to build, where that was observed. A figure that makes no sense counts as none. */
  buildMs: Count.max(MAX_BUILD_MS).optional().catch(undefined),
  /** When it was compiled, in milliseconds by the server's clock. Only a revocation reads it. */
  builtAt: z.number().nonnegative().optional().catch(undefined),

  /** Of a module that loads native code: each library that Lake does not trace, with the start of its SHA-256. */
  loaded: recordOf(LeanName, BuildId, LIMITS.readsPerEntry).optional(),

  output: EntryOutput.optional(),
  /** In place of a build: the names of the file targets that have entries. */
  listing: z.array(LeanName).max(LIMITS.listedFiles).optional(),
});
export type EntryBody = z.infer<typeof EntryBody>;

/** Ed25519, both fields in base64url. */
export const Signature = z.object({
  publicKey: z.string().regex(/^[\w-]{43}$/),
  value: z.string().regex(/^[\w-]{86}$/),
});
export type Signature = z.infer<typeof Signature>;

/** `body` is an {@link EntryBody} as JSON text. It travels as text so that nothing re-serialises what was signed. */
export const Entry = z.object({ body: z.string().max(LIMITS.entryBytes), signature: Signature.optional() });
export type Entry = z.infer<typeof Entry>;

/** An entry with what the server knows of it. These fields are not signed. */
export const StoredEntry = Entry.extend({
  /** One of a later kind counts as none, so that it costs this entry and not the whole reply. */
  signature: Signature.optional().catch(undefined),
  scope: Name,
  uploader: z.string(),
  uploadedAt: Timestamp,
  /** Of a promoted entry, whose `uploader` is that of its source: who promoted it, and when the source was uploaded. */
  promotedBy: z.string().optional(),
  firstUploadedAt: Timestamp.optional(),
});
export type StoredEntry = z.infer<typeof StoredEntry>;
