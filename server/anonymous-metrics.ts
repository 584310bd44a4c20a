// The metrics as a caller without a token sees them: all private caches are summed under one label.
import { AggregatorRegistry, type MetricValue, type Registry } from "prom-client";
import { PRIVATE_CACHES_LABEL } from "../protocol/names.js";

type Series = MetricValue<string>;

/** A cap of 0 is no cap, so a sum that includes one is no cap either. */
const CAPS_METRIC = "lake_cache_max_bytes";

/** Returns a function that renders `registry`, naming no cache but those in `publicCaches`. */
export function anonymousMetrics(registry: Registry): (publicCaches: ReadonlySet<string>) => Promise<string> {
  const counts = new Map<string, { public: number; private: number }>();

  /**
   * A count stays under the label that its cache had when the count was first scraped. If a cache took its counts along
   * on becoming public, the private sum would fall, and Prometheus would take the rest for new counts after a restart.
   */
  function splitCounter(metric: string, series: Series, isPublic: boolean): Series[] {
    const id = `${metric} ${JSON.stringify(series.labels)}`;
    const count = counts.get(id) ?? { public: 0, private: 0 };
    counts.set(id, count);
    if (isPublic) count.public = series.value - count.private;
    else count.private = series.value - count.public;
    const summed = asPrivate({ ...series, value: count.private });
    return isPublic ? [{ ...series, value: count.public }, summed] : [summed];
  }

  return async (publicCaches) => {
    const metrics = (await registry.getMetricsAsJSON()).map((metric) => {
      const values = metric.values.flatMap((series) => {
        if (series.labels.cache === undefined) return [series];
        const isPublic = publicCaches.has(String(series.labels.cache));
        if (String(metric.type) === "counter") return splitCounter(metric.name, series, isPublic);
        return [isPublic ? series : asPrivate(series)];
      });
      return {
        ...metric,
        aggregator: "sum",
        values: metric.name === CAPS_METRIC ? withoutPartialCaps(values) : values,
      };
    });
    return AggregatorRegistry.aggregate([metrics]).metrics();
  };
}

function asPrivate({ labels, value }: Series): Series {
  return { labels: { ...labels, cache: PRIVATE_CACHES_LABEL }, value };
}

function withoutPartialCaps(caps: Series[]): Series[] {
  const idOf = ({ labels }: Series) => `${labels.cache} ${labels.trust}`;
  const uncapped = new Set(caps.filter(({ value }) => value === 0).map(idOf));
  return caps.map((cap) => (uncapped.has(idOf(cap)) ? { ...cap, value: 0 } : cap));
}
