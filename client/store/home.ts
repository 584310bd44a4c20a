import { chmodSync, mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { defaultHome } from "../settings/logins.js";
import type { Settings } from "../settings/settings.js";

/** The store holds private projects' builds. A folder that the user named and made keeps the mode that they gave it. */
export function makePrivateHome({ home, env }: Settings): void {
  mkdirSync(dirname(home), { recursive: true });
  mkdirSync(home, { recursive: true, mode: 0o700 });
  if (home === defaultHome(env)) chmodSync(home, 0o700);
}
