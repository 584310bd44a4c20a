import type { Command } from "commander";
import { withJson } from "../flags.js";
import { printJson, printLines } from "../terminal.js";

export function addKeygen(program: Command): void {
  withJson(program.command("keygen").description("make a key pair for signing uploads")).action(
    async (flags: { json?: boolean }) => {
      const { generateKeys } = await import("../../settings/signing.js");
      const keys = generateKeys();
      if (flags.json) return printJson(keys);
      printLines([
        [["bold", "Secret, for the CI jobs that upload. It is not saved anywhere:"]],
        [`LAKE_CACHE_SIGNING_KEY=${keys.signingKey}`],
        [],
        [["bold", "Public, for lake-cache.toml. `get` will then take only what this key signed:"]],
        [`trusted-keys = ["${keys.publicKey}"]`],
      ]);
    },
  );
}
