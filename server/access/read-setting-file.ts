import { readFileSync } from "node:fs";
import { decodeText } from "../../protocol/support/decode-text.js";
import { describeError, SettingsError } from "../errors.js";

/** The text of a file that a flag names. */
export function readSettingFile(flag: string, path: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    throw new SettingsError(
      `cannot read ${path}: ${describeError(error)}`,
      `Give ${flag} a UTF-8 file that the server's user may read.`,
    );
  }
}
