// The one-file client that the build made, which every server offers.
import { readFileSync } from "node:fs";
import { sha256 } from "#protocol/digest.js";
import { packageVersion } from "#protocol/version.js";

const path = `dist/clients/lake-cache-${packageVersion()}.cjs`;
const bytes = readFileSync(new URL(`../../${path}`, import.meta.url));

/** `path` is from the top of the checkout. */
export const oneFileClient = { path, bytes, digest: sha256(bytes) };
