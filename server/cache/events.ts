import type { EventEmitter } from "node:events";
import type { ReportRequest } from "../../protocol/transfer-api.js";
import type { StoreError } from "../stores/store-error.js";
import type { Protocol, RemovalReason, Writer } from "./model.js";

/** What happened on this replica, for metrics and statistics. A listener must neither throw nor take long. */
export type Events = EventEmitter<{
  /** Counted in modules. */
  lookup: [{ cache: string; scope: string; protocol: Protocol; hits: number; misses: number }];
  transfer: [{ cache: string; scope: string; protocol: Protocol; direction: "in" | "out"; bytes: number }];
  /** The modules of the entries that one request added, and the size of the archives they name. */
  publish: [{ writer: Writer; modules: { package: string; module: string }[]; bytes: number }];
  promotion: [{ cache: string; entries: number }];
  /** Keys that a job of a shared build uploaded after another had. */
  builtTwice: [{ cache: string; scope: string; keys: number }];
  report: [{ cache: string; scope: string; anonymous: boolean; report: ReportRequest }];
  removal: [{ cache: string; protocol: Protocol; reason: RemovalReason; kind: "entry" | "object"; bytes: number }];
  collection: [{ cache: string; result: "done" | "skipped" | "failed" }];
  rebuild: [{ partition: string }];
  storeError: [StoreError];
}>;
