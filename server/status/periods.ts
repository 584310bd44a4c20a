export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

/** What the page can show: `points` steps, of which the last is still going on. */
export const PERIODS = {
  day: { stepMs: HOUR_MS, points: 24 },
  week: { stepMs: 6 * HOUR_MS, points: 28 },
  month: { stepMs: DAY_MS, points: 30 },
} as const;
export type Period = keyof typeof PERIODS;

export function startOf(stepMs: number, time: number): number {
  return time - (time % stepMs);
}

/** When the period's first step began. */
export function startOfPeriod(period: Period, now: number): number {
  const { stepMs, points } = PERIODS[period];
  return startOf(stepMs, now) - (points - 1) * stepMs;
}
