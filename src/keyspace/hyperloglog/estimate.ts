import { INT64_MAX } from '../../protocol/int64.js';
import { tallyDense } from './dense.js';
import { isDense, MAX_RANK, REGISTER_BITS, REGISTER_COUNT } from './format.js';
import { tallySparse } from './sparse.js';

// Otmar Ertl's improved estimator, as Redis uses it. Two series correct for the registers that are empty or full.

const ALPHA = 0.5 / Math.LN2;

/** How many registers have each rank. */
const histogram = new Int32Array(1 << REGISTER_BITS);

function sigma(emptyShare: number): number {
  if (emptyShare === 1) return Number.POSITIVE_INFINITY;
  let sum = emptyShare;
  for (let power = emptyShare ** 2, weight = 1; sum + power * weight !== sum; power *= power, weight *= 2) {
    sum += power * weight;
  }
  return sum;
}

function tau(unfilledShare: number): number {
  if (unfilledShare === 0) return 0;
  let sum = 1 - unfilledShare;
  for (let root = Math.sqrt(unfilledShare), weight = 0.5; ; root = Math.sqrt(root), weight /= 2) {
    const next = sum - (1 - root) ** 2 * weight;
    if (next === sum) return sum / 3;
    sum = next;
  }
}

/** The number of distinct elements in a valid HyperLogLog. */
export function estimate(bytes: Buffer): bigint {
  histogram.fill(0);
  if (isDense(bytes)) tallyDense(histogram, bytes);
  else tallySparse(histogram, bytes);
  return estimateHistogram();
}

/** The same from registers that take a byte each. */
export function estimateRegisters(registers: Uint8Array): bigint {
  histogram.fill(0);
  for (let index = 0; index < REGISTER_COUNT; index++) histogram[registers[index]!]!++;
  return estimateHistogram();
}

/** Forged registers may give a count beyond the largest integer. */
function estimateHistogram(): bigint {
  let sum = REGISTER_COUNT * tau(1 - histogram[MAX_RANK]! / REGISTER_COUNT);
  for (let rank = MAX_RANK - 1; rank > 0; rank--) sum = (sum + histogram[rank]!) / 2;
  sum += REGISTER_COUNT * sigma(histogram[0]! / REGISTER_COUNT);
  const count = Math.round((ALPHA * REGISTER_COUNT * REGISTER_COUNT) / sum);
  return count < 2 ** 63 ? BigInt(count) : INT64_MAX;
}
