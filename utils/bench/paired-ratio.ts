import { formatNumber, median } from './statistics.js';

/** Neighbouring rounds share their noise, so the interval is taken from blocks of them. */
const MAX_BLOCKS = 10;
/** Student's t for 95%, by the degrees of freedom from 1. */
const T_95 = [12.71, 4.3, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26];

export interface Timed {
  readonly operations: number;
  readonly elapsedMs: number;
}

export interface PairedRatio {
  /** Of the rates over all the rounds, so the few rounds that have a snapshot weigh what they cost. */
  readonly ratio: number;
  /** Half the width of its 95% confidence interval, or NaN after a single round. */
  readonly margin: number;
  /** Of the rounds' own ratios. It is blind to what happens in fewer than half of them. */
  readonly median: number;
}

export function totalOf<T>(turns: readonly T[], figureOf: (turn: T) => number): number {
  return turns.reduce((total, turn) => total + figureOf(turn), 0);
}

export function perSecond(turns: readonly Timed[]): number {
  return (1000 * totalOf(turns, (turn) => turn.operations)) / totalOf(turns, (turn) => turn.elapsedMs);
}

/** Both have one turn for each round. The interval is a jackknife's: it comes from leaving out each block in turn. */
export function pairedRatio(ours: readonly Timed[], theirs: readonly Timed[]): PairedRatio {
  const ratioOver = (isKept: (turn: Timed, round: number) => boolean) =>
    perSecond(ours.filter(isKept)) / perSecond(theirs.filter(isKept));
  const blocks = Math.min(MAX_BLOCKS, ours.length);
  const partial = Array.from({ length: blocks }, (_, block) =>
    ratioOver((_, round) => Math.floor((round * blocks) / ours.length) !== block),
  );
  const mean = totalOf(partial, (ratio) => ratio) / blocks;
  const variance = (totalOf(partial, (ratio) => (ratio - mean) ** 2) * (blocks - 1)) / blocks;
  return {
    ratio: ratioOver(() => true),
    margin: (T_95[blocks - 2] ?? Number.NaN) * Math.sqrt(variance),
    median: median(ours.map((turn, round) => perSecond([turn]) / perSecond([theirs[round]!]))),
  };
}

export function formatPaired({ ratio, margin }: PairedRatio): string {
  return `${formatNumber(ratio, 2)}×${Number.isNaN(margin) ? '' : ` ± ${formatNumber(margin, 2)}`}`;
}

/** Says whether the ratio is at least `least`, and whether its interval leaves that in doubt. */
export function formatVerdict(paired: PairedRatio, least: number): string {
  const verdict = `${paired.ratio >= least ? 'meets' : 'misses'} the target of ${formatNumber(least, 2)}×`;
  const isClear = Math.abs(paired.ratio - least) > paired.margin;
  return `${formatPaired(paired)} ${verdict}${isClear ? '' : ', within the noise'}`;
}
