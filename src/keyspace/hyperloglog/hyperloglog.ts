import { encodeDense, mergeDense, raiseDense } from './dense.js';
import { indexOf, rankOf } from './element-hash.js';
import { isDense, REGISTER_COUNT } from './format.js';
import { mergeSparse, raiseSparse } from './sparse.js';

// Operations on a valid HyperLogLog in either encoding.

/** Raises each of `registers`, which take a byte each, to this value's. */
export function mergeInto(registers: Uint8Array, bytes: Buffer): void {
  if (isDense(bytes)) mergeDense(registers, bytes);
  else mergeSparse(registers, bytes);
}

export function registersOf(bytes: Buffer): Uint8Array {
  const registers = new Uint8Array(REGISTER_COUNT);
  mergeInto(registers, bytes);
  return registers;
}

export function toDense(bytes: Buffer): Buffer {
  return encodeDense(bytes, registersOf(bytes));
}

/** A dense value is changed in place. A sparse one is left alone, and comes back itself only if nothing is new. */
export function record(bytes: Buffer, observation: number, maxSparseBytes: number): Buffer {
  const index = indexOf(observation);
  const rank = rankOf(observation);
  if (!isDense(bytes)) {
    return raiseSparse(bytes, index, rank, maxSparseBytes) ?? record(toDense(bytes), observation, maxSparseBytes);
  }
  raiseDense(bytes, index, rank);
  return bytes;
}
