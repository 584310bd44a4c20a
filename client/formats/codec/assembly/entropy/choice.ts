// Where several symbols would lead the decoder to the same result, the encoder offers each and writes the cheapest.
import { Distribution } from "./distribution";
import { symbolCost, writeSymbol } from "./writer";

let odds = changetype<Distribution>(0);
let best: u32 = 0;
let bestCost: u32 = 0;

export function startChoice(distribution: Distribution): void {
  odds = distribution;
  bestCost = u32.MAX_VALUE;
}

/** `costAfter` is the cost of what must follow the symbol. */
export function offer(symbol: u32, costAfter: u32 = 0): void {
  const cost = symbolCost(odds, symbol) + costAfter;
  if (cost >= bestCost) return;
  best = symbol;
  bestCost = cost;
}

export function writeChoice(): u32 {
  writeSymbol(odds, best);
  return best;
}
