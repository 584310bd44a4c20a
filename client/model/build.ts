import type { EntryBody } from "../../protocol/entry.js";
import type { OleanHeader } from "../lake/traces/olean-header.js";
import type { RecordedInputs } from "../lake/traces/recorded-inputs.js";
import type { Downloaded, Origin } from "./origin.js";

/** One build of a target: its files, its traces, and the builds and conditions that it was made from. */
export type Build = Pick<
  EntryBody,
  "files" | "traces" | "build" | "imports" | "buildMs" | "loaded" | "output" | "listing"
>;

export type Archive = EntryBody["archive"];

/** A build in the local store. It states only the keys that it was shown to have. */
export interface KeptBuild extends Build {
  /** Equal for builds with the same files and inputs. */
  id: string;
  origin: Origin;
  /** For an unproven build: names the build folder that made it, and that alone may have it back. */
  onlyFor?: string;
  key?: string;
  ownKey?: string;
  /** One that this client has seen decode to these very files. */
  archive?: Archive;
  /** A module is often first seen after its source has changed. These then show what it was made from. */
  module?: { untraced: string; header: OleanHeader; inputs?: RecordedInputs; pins?: string };
}

/** A build that the checkout could have, its origin, and where it lies. The checkout's own are its records. */
export type Result = ServerResult | { place: "store"; build: KeptBuild; origin: Origin; refusal?: undefined };

export interface ServerResult {
  place: "server";
  build: EntryBody;
  origin: Downloaded;
  /** Why it must not be used. It may still explain a miss. */
  refusal?: Refusal;
  /** The reply that it came in, with many others. */
  reply?: { bytes: Buffer; encoding: string | undefined };
}

/** A result is tried once. Once it is installed, nothing reads the parts that take most of its memory. */
export function dropInstalled(result: Result): void {
  if (result.place !== "server") return;
  result.reply = undefined;
  Object.assign(result.build, DROPPED);
}

const DROPPED: Pick<Build, "traces" | "imports"> = { traces: {}, imports: [] };

export type Refusal = "unsigned" | "untrusted-signer" | "bad-signature" | "unknown-files" | "no-warnings" | "revoked";
