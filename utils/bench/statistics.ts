export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)]! + sorted[Math.ceil(middle)]!) / 2;
}

export function formatNumber(value: number, decimals = 0): string {
  return value.toLocaleString('en-US', { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

/** With three digits or so, and empty if it is not known. */
export function formatFigure(value: number): string {
  if (Number.isNaN(value)) return '';
  return formatNumber(value, value < 10 ? 2 : value < 100 ? 1 : 0);
}

export function formatSpread(values: readonly number[], decimals = 0): string {
  return `${formatNumber(Math.min(...values), decimals)}–${formatNumber(Math.max(...values), decimals)}`;
}

export async function timeMs(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

export const MIB = 2 ** 20;

export interface Rate {
  readonly perSecond: number;
}

/** Runs each contender once a round, and gives the measurements of each. */
export async function alternate<T, Result>(
  rounds: number,
  contenders: readonly T[],
  measure: (contender: T) => Promise<Result>,
  needsWarmUp = true,
): Promise<Result[][]> {
  const runs = contenders.map((contender) => ({ contender, results: [] as Result[] }));
  // Round 0 warms up, and is not counted. The order turns, so that no contender always follows another's clean-up.
  for (let round = needsWarmUp ? 0 : 1; round <= rounds; round++) {
    for (const { contender, results } of round % 2 === 0 ? runs : runs.toReversed()) {
      const measurement = await measure(contender);
      if (round > 0) results.push(measurement);
    }
  }
  return runs.map(({ results }) => results);
}

export const medianRate = (rounds: readonly Rate[]) => median(rounds.map(({ perSecond }) => perSecond));

/** Each round is compared with the one next to it, which shared its noise. */
export function ratiosOf(rounds: readonly Rate[], others: readonly Rate[]): number[] {
  return rounds.map(({ perSecond }, round) => perSecond / others[round]!.perSecond);
}

/** The median and the range of the ratio of rates. */
export function formatRatio(rounds: readonly Rate[], others: readonly Rate[]): string[] {
  const ratios = ratiosOf(rounds, others);
  return [`${formatNumber(median(ratios), 2)}×`, formatSpread(ratios, 2)];
}

export function asRate(amount: number, elapsedMs: number): Rate {
  return { perSecond: (1000 * amount) / elapsedMs };
}
