import { errorCode } from "../../protocol/support/error-code.js";
import { LakeCacheError } from "../support/errors.js";
import {
  type ArchiveFile,
  badArchive,
  compareKinds,
  describeFiles,
  ENCODED_NAME,
  ENCODED_PREFIX,
  type ExpectedFile,
  type Member,
  PLAIN_PREFIX,
  totalSize,
  unknownEncoding,
} from "./archive-files.js";
import { isTrap } from "./codec/instance.js";
import { decodeMember, encodeMember, MAX_ENCODED_BYTES } from "./encoded-member.js";
import { readTar, tarBytes } from "./tar.js";
import { compressFrame, decompressFrame, loadZstd, MAX_CONTENT_BYTES } from "./zstd.js";

export const PLAIN_LEVEL = 9;
/** Around an encoded member there is only the tarball's header and padding left to compress. */
const WRAPPER_LEVEL = 3;

/**
 * One module's outputs as an archive, which has been unpacked again and compared. Equal files give equal bytes, on any
 * machine and at any time. The files must not be views that `unpackArchive` returned.
 */
export async function packArchive(files: ArchiveFile[]): Promise<Uint8Array> {
  await loadZstd();
  const ordered = inOrder(files);
  return (await packEncoded(ordered)) ?? packPlain(ordered);
}

/** Nothing if the codec cannot reproduce these files within its limits. */
async function packEncoded(files: ArchiveFile[]): Promise<Uint8Array | undefined> {
  if (totalSize(describeFiles(files)) > MAX_ENCODED_BYTES) return undefined;
  try {
    const archive = compressFrame(await writeTar([{ name: ENCODED_NAME, bytes: encodeMember(files) }]), WRAPPER_LEVEL);
    return (await unpacksTo(archive, files)) ? archive : undefined;
  } catch (error) {
    if (errorCode(error) === "bad-archive" || isTrap(error)) return undefined;
    throw error;
  }
}

async function packPlain(files: ArchiveFile[]): Promise<Uint8Array> {
  const archive = compressFrame(await plainTar(files), PLAIN_LEVEL);
  if (await unpacksTo(archive, files)) return archive;
  throw notReproduced();
}

export async function plainTar(files: ArchiveFile[]): Promise<Uint8Array> {
  if (tarBytes(files.map(({ bytes }) => bytes.length)) > MAX_CONTENT_BYTES) {
    throw new LakeCacheError("module-too-large", `Its outputs are larger than ${MAX_CONTENT_BYTES >> 20} MiB.`, {
      hint: "Split the module, or exclude it in lake-cache.toml.",
    });
  }
  return writeTar(inOrder(files).map(({ kind, bytes }) => ({ name: PLAIN_PREFIX + kind, bytes })));
}

export function notReproduced(): LakeCacheError {
  return new LakeCacheError("pack-failed", "An archive did not unpack to the files it was made from.", {
    hint: "Try again. If it keeps happening, check this machine's memory and report it as a bug.",
  });
}

async function unpacksTo(archive: Uint8Array, files: ArchiveFile[]): Promise<boolean> {
  const unpacked = await unpackArchive(archive, describeFiles(files));
  return files.every(({ bytes }, index) => unpacked[index] && Buffer.compare(bytes, unpacked[index].bytes) === 0);
}

async function writeTar(members: Member[]): Promise<Uint8Array> {
  // Loaded here, so that a thread that only unpacks starts sooner.
  const tar = (await import("tar-stream")).pack();
  for (const { name, bytes } of members) tar.entry({ name, mtime: new Date(0) }, bytes);
  tar.finalize();
  const chunks: Uint8Array[] = [];
  for await (const chunk of tar) chunks.push(chunk as Uint8Array);
  return Buffer.concat(chunks);
}

function inOrder(files: ArchiveFile[]): ArchiveFile[] {
  return files.toSorted((a, b) => compareKinds(a.kind, b.kind));
}

/**
 * Exactly the expected files, in their order, or a `bad-archive` or `unknown-encoding` error. The expected sizes bound
 * memory and time. The bytes may be views into reused memory: they are valid until this thread next packs or unpacks.
 */
export async function unpackArchive(archive: Uint8Array, expected: ExpectedFile[]): Promise<ArchiveFile[]> {
  await loadZstd();
  const members = readTar(decompressFrame(archive, tarBytes(expected.map(({ size }) => size))));
  const files = filesIn(members, expected);
  if (files.length !== expected.length) throw badArchive(`it holds ${files.length} files, not ${expected.length}`);
  return expected.map(({ kind, size }) => {
    const file = files.find((candidate) => candidate.kind === kind);
    if (file?.bytes.length !== size) throw badArchive(`it holds no .${kind} file of ${size} bytes`);
    return file;
  });
}

function filesIn(members: Member[], expected: ExpectedFile[]): ArchiveFile[] {
  const [first] = members;
  if (first?.name === ENCODED_NAME && members.length === 1) return decodeMember(first.bytes, expected);
  return members.map(({ name, bytes }) => {
    if (name.startsWith(PLAIN_PREFIX)) return { kind: name.slice(PLAIN_PREFIX.length), bytes };
    const version = name.startsWith(ENCODED_PREFIX) ? name.slice(ENCODED_PREFIX.length) : "";
    if (/^\d+$/.test(version) && name !== ENCODED_NAME) throw unknownEncoding(version);
    throw badArchive(`it holds a file named ${JSON.stringify(name)}`);
  });
}
