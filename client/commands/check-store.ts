// What `doctor` says of the local store.

import { writeFileSync } from "node:fs";
import { formatSize } from "../../protocol/quantities.js";
import type { Workspace } from "../lake/workspace.js";
import type { Settings } from "../settings/settings.js";
import { makePrivateHome } from "../store/home.js";
import { openLocalStore } from "../store/local-store.js";
import { trimStore } from "../store/trim.js";
import { errorMessage } from "../support/errors.js";
import { removeFile, temporaryPathIn } from "../support/files.js";

interface StoreCheck {
  topic: "store";
  status: "ok" | "warning";
  message: string;
  fix?: string;
}

const topic = "store";
const WAYS = {
  clone: "copy-on-write clones",
  hardlink: "read-only hard links of .olean files, and copies of the rest",
  copy: "copies",
};

export function checkStore(settings: Settings, workspace: Workspace | undefined): StoreCheck {
  const { home, link, maxStoreBytes } = settings;
  let size: string;
  try {
    makePrivateHome(settings);
    const probe = temporaryPathIn(home);
    writeFileSync(probe, "probe");
    removeFile(probe);
    const { keptBytes, removedBytes, sharedBytes } = trimStore(home, { maxBytes: Infinity, dryRun: true });
    const own = `${formatSize(keptBytes + removedBytes)} of its own (cap ${formatSize(maxStoreBytes)})`;
    size = `${home}: ${own}, ${formatSize(sharedBytes)} shared with checkouts`;
    if (keptBytes + removedBytes > maxStoreBytes)
      return { topic, status: "warning", message: size, fix: "`lake-cache clean` trims it to its cap." };
  } catch (error) {
    const message = `Cannot write the local store, so every run starts cold: ${errorMessage(error)}`;
    return { topic, status: "warning", message, fix: "Set LAKE_CACHE_HOME to a folder that you can write." };
  }
  const root = workspace?.packages.find(({ dir }) => dir === workspace.root);
  if (workspace === undefined || root === undefined) return { topic, status: "ok", message: size };

  const { method } = openLocalStore(settings).sharingOf(root);
  const message = `${size}; this project gets ${WAYS[method]}`;
  const neverLinks = process.platform === "win32" || process.geteuid?.() === 0;
  if (method !== "copy" || link === "copy" || (link === "auto" && neverLinks)) return { topic, status: "ok", message };
  const fix =
    link === "auto"
      ? "To share files between checkouts, set LAKE_CACHE_HOME to a folder on the project's file system."
      : `LAKE_CACHE_LINK asks for ${WAYS[link]}, which cannot be made from the store to this project. Unset it.`;
  return { topic, status: "warning", message, fix };
}
