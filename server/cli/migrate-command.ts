import { Option } from "commander";
import type { Logger } from "pino";
import { formatSize } from "../../protocol/quantities.js";
import { createCore } from "../core.js";
import { SettingsError } from "../errors.js";
import { copyBlobs } from "../maintenance/copy-blobs.js";
import { describeRebuilt, rebuildIndex } from "../maintenance/rebuild-index.js";
import { checkDataFolder } from "../stores/embedded/data-folder.js";
import { openDiskBlobs } from "../stores/embedded/disk-blobs.js";
import { hasWriter } from "../stores/embedded/writer-lock.js";
import { productionSettings } from "../stores/production-options.js";
import type { Stores } from "../stores/stores.js";
import { defineCommand } from "./define-command.js";
import { type CommonOptions, commonOptions, withStores } from "./with-stores.js";

interface Options extends CommonOptions {
  json?: boolean;
}

export const migrateCommand = () =>
  defineCommand("migrate", "copy an embedded server's --data-dir to S3 and Redis; nothing is removed", [
    new Option("--json", "print the result as JSON"),
    ...commonOptions(),
  ])
    .addHelpText(
      "after",
      `
Example:
  lake-cache-server migrate --data-dir /var/lib/lake-cache --s3-bucket lean-cache --redis-url redis://127.0.0.1:6379`,
    )
    .action(migrate);

async function migrate(options: Options): Promise<void> {
  if (productionSettings(options) === undefined) {
    throw new SettingsError("migrate needs somewhere to copy to", "Give --s3-bucket and --redis-url.");
  }
  const { blobsDir } = await checkDataFolder(options.dataDir);
  if (await hasWriter(options.dataDir)) {
    throw new SettingsError(
      `a server or another command is using ${options.dataDir}`,
      "Stop it first: its later uploads and revocations would be left behind.",
    );
  }
  const source = await openDiskBlobs(blobsDir);
  async function work(stores: Stores, log: Logger): Promise<void> {
    const copied = await copyBlobs(source, stores.blobs);
    const caches = await rebuildIndex(createCore(stores, log));
    const lines = [
      `Copied ${copied.copied} files (${formatSize(copied.bytes)}); ${copied.present} were there already.`,
      ...caches.map(describeRebuilt),
      "Now run serve with the same S3 and Redis flags. Tokens, pins and the caches' settings have come along.",
    ];
    process.stdout.write(`${options.json ? JSON.stringify({ ...copied, caches }) : lines.join("\n")}\n`);
  }
  await withStores(options, { work });
}
