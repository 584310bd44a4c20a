// Keys as users see them. The prefixes tell the two apart, and let secret scanners find a leaked one.

import { createPrivateKey, createPublicKey, randomBytes, sign } from "node:crypto";
import type { Signature } from "../../protocol/entry.js";
import { signedBytes } from "../../protocol/signature.js";
import { usageError } from "../support/errors.js";

export const PUBLIC_KEY_PREFIX = "lcpub1_";
const SIGNING_KEY_PREFIX = "lcsec1_";

/** The 32 bytes of a public key in base64url, as signatures carry them. */
export function parsePublicKey(text: string): string {
  const key = bareKey(text, PUBLIC_KEY_PREFIX);
  if (key !== undefined) return key;
  const message = text.trim().startsWith(SIGNING_KEY_PREFIX)
    ? "A trusted key is a signing key, which must stay secret."
    : "A trusted key is not a public key.";
  throw usageError("bad-key", message, `List public keys from \`lake-cache keygen\`: ${PUBLIC_KEY_PREFIX}…`);
}

/** The 32-byte seed of a signing key in base64url. */
function parseSigningKey(text: string): string {
  const key = bareKey(text, SIGNING_KEY_PREFIX);
  if (key !== undefined) return key;
  throw usageError(
    "bad-key",
    "The signing key is not one that `lake-cache keygen` made.",
    `Set LAKE_CACHE_SIGNING_KEY to the whole secret key: ${SIGNING_KEY_PREFIX}…`,
  );
}

function bareKey(text: string, prefix: string): string | undefined {
  const trimmed = text.trim();
  const key = trimmed.slice(prefix.length);
  return trimmed.startsWith(prefix) && /^[\w-]{43}$/.test(key) ? key : undefined;
}

export interface Signer {
  /** Bare base64url. */
  publicKey: string;
  sign(entryBody: string): Signature;
}

/** RFC 8410: what precedes the seed in an Ed25519 private key. */
const PKCS8_PREFIX = Buffer.from("302e020100300506032b657004220420", "hex");

export function createSigner(signingKey: string): Signer {
  const seed = Buffer.from(parseSigningKey(signingKey), "base64url");
  const key = createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, seed]), format: "der", type: "pkcs8" });
  const publicKey = createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32).toString("base64url");
  return {
    publicKey,
    sign: (body) => ({ publicKey, value: sign(null, signedBytes(body), key).toString("base64url") }),
  };
}

export function generateKeys(): { signingKey: string; publicKey: string } {
  const signingKey = SIGNING_KEY_PREFIX + randomBytes(32).toString("base64url");
  return { signingKey, publicKey: PUBLIC_KEY_PREFIX + createSigner(signingKey).publicKey };
}
