import { toHex } from "#client/lake/hash.js";
import { parseTrace } from "#client/lake/traces/trace.js";

/** As 16 hex digits, whatever the trace's own spelling. */
export function readDepHash(traceText) {
  const trace = parseTrace(traceText);
  return trace && toHex(trace.depHash);
}
