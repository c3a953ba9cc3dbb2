import { DENSE, DENSE_BYTES, HEADER_BYTES, REGISTER_BITS, REGISTER_COUNT, withHeader } from './format.js';

// Dense registers take six bits each, filling each byte from its lowest bit up.

const MASK = (1 << REGISTER_BITS) - 1;

function fourRegisters(bytes: Buffer, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16);
}

export function denseRegister(bytes: Buffer, index: number): number {
  const bit = index * REGISTER_BITS;
  const at = HEADER_BYTES + (bit >> 3);
  const shift = bit & 7;
  return ((shift > 2 ? bytes[at]! | (bytes[at + 1]! << 8) : bytes[at]!) >> shift) & MASK;
}

export function raiseDense(bytes: Buffer, index: number, rank: number): void {
  const old = denseRegister(bytes, index);
  if (rank <= old) return;
  const bit = index * REGISTER_BITS;
  const at = HEADER_BYTES + (bit >> 3);
  const flipped = (old ^ rank) << (bit & 7);
  bytes[at]! ^= flipped;
  if (flipped > 0xff) bytes[at + 1]! ^= flipped >> 8;
}

/** Raises each of `registers`, which take a byte each, to this value's. */
export function mergeDense(registers: Uint8Array, bytes: Buffer): void {
  for (let index = 0, at = HEADER_BYTES; index < REGISTER_COUNT; at += 3) {
    let four = fourRegisters(bytes, at);
    for (const end = index + 4; index < end; index++, four >>= REGISTER_BITS) {
      if ((four & MASK) > registers[index]!) registers[index] = four & MASK;
    }
  }
}

/** Adds each register to the count of its rank. */
export function tallyDense(histogram: Int32Array, bytes: Buffer): void {
  for (let at = HEADER_BYTES; at < DENSE_BYTES; at += 3) {
    const four = fourRegisters(bytes, at);
    for (let shift = 0; shift < 24; shift += REGISTER_BITS) histogram[(four >> shift) & MASK]!++;
  }
}

export function encodeDense(header: Buffer, registers: Uint8Array): Buffer {
  const bytes = withHeader(header, DENSE, DENSE_BYTES);
  for (let index = 0; index < REGISTER_COUNT; index++) raiseDense(bytes, index, registers[index]!);
  return bytes;
}
