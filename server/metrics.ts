import { Counter, collectDefaultMetrics, Gauge, Histogram, type Registry } from "prom-client";
import { packageVersion } from "../protocol/version.js";
import { anonymousMetrics } from "./anonymous-metrics.js";
import { PROTOCOLS, REMOVAL_REASONS } from "./cache/model.js";
import { readTotalsIfReady } from "./cache/totals.js";
import { coalesce } from "./coalesce.js";
import type { Core } from "./core.js";
import { endsWithin } from "./ends-within.js";
import { StoreError } from "./stores/store-error.js";

/** Well inside Prometheus's usual 10 s, which a store that hangs would use up. */
const SHARED_STATE_MS = 2000;
const DURATION_BUCKETS = [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120];
const MODULE_OUTCOMES = { restored: "restored", upToDate: "up_to_date", unconfirmed: "unconfirmed", missed: "missed" };

export type Metrics = ReturnType<typeof createMetrics>;

/** Counters are each replica's own, and add up. Gauges of stored things are the same on all: take their `max`. */
export function createMetrics(core: Core, registry: Registry) {
  const named = <Label extends string>(name: string, help: string, ...labelNames: Label[]) => ({
    name: `lake_cache_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  collectDefaultMetrics({ register: registry });
  new Gauge(named("build_info", "The server's release.", "version")).set({ version: packageVersion() }, 1);

  const requests = new Histogram({
    ...named("request_duration_seconds", "Requests; status 499 was cut short.", "method", "route", "status"),
    buckets: DURATION_BUCKETS,
  });
  const lookups = new Counter(named("lookups_total", "Modules looked up.", "cache", "protocol", "result"));
  const transferred = new Counter(
    named("transferred_bytes_total", "Archive and entry bytes moved.", "cache", "protocol", "direction"),
  );
  const reported = new Counter(
    named("reported_modules_total", "What clients could use of the modules they wanted.", "cache", "outcome"),
  );
  const reports = new Counter(
    named("reports_total", "Runs of `get`, by whether they knew the time saved.", "cache", "timed"),
  );
  const saved = new Counter(named("saved_seconds_total", "Build time that the timed runs of `get` saved.", "cache"));
  const promoted = new Counter(named("promoted_entries_total", "Entries promoted to the trusted scope.", "cache"));
  const builtTwice = new Counter(named("built_twice_total", "Modules that two jobs of a shared build made.", "cache"));
  const evicted = new Counter(
    named("evictions_total", "Entries and objects removed.", "cache", "protocol", "kind", "reason"),
  );
  const evictedBytes = new Counter(named("evicted_bytes_total", "Bytes removed.", "cache", "protocol", "reason"));
  const collections = new Counter(named("gc_runs_total", "Eviction runs.", "cache", "result"));
  const rebuilds = new Counter(named("index_rebuilds_total", "Partitions of the index rebuilt from the blob store."));
  const storeErrors = new Counter(named("store_errors_total", "Failures of a store.", "store"));

  const ready = new Gauge(named("index_ready", "Whether this replica can answer from the index."));
  const stored = {
    bytes: new Gauge(named("stored_bytes", "Bytes of objects and entries.", "cache", "protocol", "trust")),
    entries: new Gauge(named("stored_entries", "Entries.", "cache", "protocol", "trust")),
    objects: new Gauge(named("stored_objects", "Archives and stock clients' files.", "cache", "protocol", "trust")),
  };
  const caps = new Gauge(named("max_bytes", "The size cap; 0 is none.", "cache", "trust"));
  const sharing = {
    jobs: new Gauge(named("shared_build_jobs", "Jobs that are sharing builds now.", "cache")),
    leases: new Gauge(named("shared_build_leases", "Modules that those jobs are compiling now.", "cache")),
  };
  const sharedGauges = [caps, ...Object.values(stored), ...Object.values(sharing)];

  core.events.on("lookup", ({ cache, protocol, hits, misses }) => {
    lookups.inc({ cache, protocol, result: "hit" }, hits);
    lookups.inc({ cache, protocol, result: "miss" }, misses);
  });
  core.events.on("transfer", ({ cache, protocol, direction, bytes }) => {
    transferred.inc({ cache, protocol, direction }, bytes);
  });
  core.events.on("report", ({ cache, report }) => {
    for (const [field, outcome] of Object.entries(MODULE_OUTCOMES)) {
      reported.inc({ cache, outcome }, report[field as keyof typeof MODULE_OUTCOMES]);
    }
    reports.inc({ cache, timed: String(report.savedSeconds !== undefined) });
    saved.inc({ cache }, report.savedSeconds ?? 0);
  });
  core.events.on("promotion", ({ cache, entries }) => promoted.inc({ cache }, entries));
  core.events.on("builtTwice", ({ cache, keys }) => builtTwice.inc({ cache }, keys));
  core.events.on("removal", ({ cache, protocol, kind, reason, bytes }) => {
    evicted.inc({ cache, protocol, kind, reason });
    evictedBytes.inc({ cache, protocol, reason }, bytes);
  });
  core.events.on("collection", ({ cache, result }) => collections.inc({ cache, result }));
  core.events.on("rebuild", () => rebuilds.inc());
  core.events.on("storeError", ({ store }) => storeErrors.inc({ store }));
  for (const store of ["blobs", "index"]) storeErrors.inc({ store }, 0);

  /** A series that appears with its first count hides that count from `rate`. */
  function startAtZero(cache: string): void {
    for (const protocol of PROTOCOLS) {
      for (const result of ["hit", "miss"]) lookups.inc({ cache, protocol, result }, 0);
      for (const direction of ["in", "out"]) transferred.inc({ cache, protocol, direction }, 0);
      for (const reason of REMOVAL_REASONS) {
        evicted.inc({ cache, protocol, kind: "object", reason }, 0);
        if (protocol === "native") evicted.inc({ cache, protocol, kind: "entry", reason }, 0);
        evictedBytes.inc({ cache, protocol, reason }, 0);
      }
    }
    for (const outcome of Object.values(MODULE_OUTCOMES)) reported.inc({ cache, outcome }, 0);
    for (const timed of ["true", "false"]) reports.inc({ cache, timed }, 0);
    for (const counter of [saved, promoted, builtTwice]) counter.inc({ cache }, 0);
    for (const result of ["done", "failed"]) collections.inc({ cache, result }, 0);
  }

  /** As of the last scrape that could read the settings. Every other cache counts as private. */
  let publicCaches = new Set<string>();
  const renderAnonymously = anonymousMetrics(registry);

  async function readSharedState(): Promise<void> {
    const caches = [...(await core.caches.all())];
    publicCaches = new Set(caches.filter(([, settings]) => settings.public).map(([cache]) => cache));
    const states = await Promise.all(
      caches.map(async ([cache]) => {
        startAtZero(cache);
        const totals = await readTotalsIfReady(core.ledger.partition(cache));
        return { cache, totals, limits: await core.caches.limits(cache) };
      }),
    );
    if (states.every(({ totals }) => totals === undefined)) throw new Error("no cache can be read");
    // Leases have their own connection, which may come back later than the index's. They are then left out.
    const builds = await core.leases.underWay().catch(() => undefined);
    for (const gauge of sharedGauges) gauge.reset();
    for (const { cache, totals, limits } of states) {
      for (const figure of builds ? (["jobs", "leases"] as const) : []) {
        sharing[figure].set({ cache }, 0);
        for (const build of builds ?? []) if (build.cache === cache) sharing[figure].inc({ cache }, build[figure]);
      }
      caps.set({ cache, trust: "trusted" }, limits.maxBytes);
      caps.set({ cache, trust: "untrusted" }, limits.untrustedMaxBytes);
      if (totals === undefined) continue;
      for (const [trust, byProtocol] of Object.entries(totals)) {
        for (const [protocol, { bytes, entries, objects }] of Object.entries(byProtocol)) {
          stored.bytes.set({ cache, protocol, trust }, bytes);
          stored.entries.set({ cache, protocol, trust }, entries);
          stored.objects.set({ cache, protocol, trust }, objects);
        }
      }
    }
  }

  // Shared, because anybody may scrape and each scrape reads the index.
  const updateGauges = coalesce(async () => {
    const isReady = await endsWithin(readSharedState(), SHARED_STATE_MS).catch((error) => {
      if (error instanceof StoreError) core.reportFailure(error, "a scrape");
      return false;
    });
    ready.set(Number(isReady));
    // An old figure would outvote a healthy replica's under `max`.
    if (!isReady) for (const gauge of sharedGauges) gauge.reset();
  });

  return {
    registry,

    observeRequest(labels: { method: string; route: string; status: number }, seconds: number): void {
      requests.observe(labels, seconds);
    },

    /** Works while the stores do not, which is when it is needed most. */
    async render({ seesPrivateCaches }: { seesPrivateCaches: boolean }): Promise<string> {
      await updateGauges();
      return seesPrivateCaches ? registry.metrics() : renderAnonymously(publicCaches);
    },
  };
}
