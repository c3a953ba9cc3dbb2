import { HEADER_BYTES, REGISTER_COUNT, SPARSE, withHeader } from './format.js';

/*
 * Sparse registers are runs. Each stored number is one less than it means.
 *
 *   00llllll             up to 64 zeros
 *   01llllll llllllll    up to 16,384 zeros
 *   1rrrrrll             up to 4 registers of one rank, which is 32 at most
 */
const LONG_ZEROS = 0x40;
const RANKED = 0x80;
const MAX_SHORT_ZEROS = 64;
const MAX_RANKED_RUN = 4;
const MAX_SPARSE_RANK = 32;
/** Redis joins equal neighbours in this many steps from the run before a change. Doing so gives the same bytes. */
const JOIN_STEPS = 5;

/** No valid value is longer, since a run takes two bytes at most. */
export const MAX_SPARSE_BYTES = HEADER_BYTES + 2 * REGISTER_COUNT;

const scratch = Buffer.alloc(MAX_SPARSE_BYTES + 8);

function runBytes(first: number): number {
  return (first & (RANKED | LONG_ZEROS)) === LONG_ZEROS ? 2 : 1;
}

function runRank(first: number): number {
  return first & RANKED ? ((first >> 2) & 0x1f) + 1 : 0;
}

function runLength(bytes: Buffer, at: number): number {
  const first = bytes[at]!;
  if (first & RANKED) return (first & 3) + 1;
  return (first & LONG_ZEROS ? ((first & 0x3f) << 8) | bytes[at + 1]! : first) + 1;
}

/** Returns where the run ends. An empty one takes no bytes. */
function writeRun(bytes: Buffer, at: number, rank: number, length: number): number {
  if (length === 0) return at;
  if (rank === 0 && length > MAX_SHORT_ZEROS) return bytes.writeUInt16BE((LONG_ZEROS << 8) | (length - 1), at);
  bytes[at] = (rank === 0 ? 0 : RANKED | ((rank - 1) << 2)) | (length - 1);
  return at + 1;
}

export function emptySparse(): Buffer {
  const bytes = withHeader(undefined, SPARSE, HEADER_BYTES + 2);
  writeRun(bytes, HEADER_BYTES, 0, REGISTER_COUNT);
  return bytes;
}

/** Whether the runs cover exactly the registers. All that follows relies on it. */
export function isWholeSparse(bytes: Buffer): boolean {
  let covered = 0;
  let at = HEADER_BYTES;
  for (; at < bytes.length; at += runBytes(bytes[at]!)) covered += runLength(bytes, at);
  return covered === REGISTER_COUNT && at === bytes.length;
}

/** Raises each of `registers`, which take a byte each, to this value's. */
export function mergeSparse(registers: Uint8Array, bytes: Buffer): void {
  for (let at = HEADER_BYTES, index = 0; at < bytes.length; at += runBytes(bytes[at]!)) {
    const rank = runRank(bytes[at]!);
    const end = index + runLength(bytes, at);
    for (; rank > 0 && index < end; index++) if (rank > registers[index]!) registers[index] = rank;
    index = end;
  }
}

/** Adds each register to the count of its rank. */
export function tallySparse(histogram: Int32Array, bytes: Buffer): void {
  for (let at = HEADER_BYTES; at < bytes.length; at += runBytes(bytes[at]!)) {
    histogram[runRank(bytes[at]!)]! += runLength(bytes, at);
  }
}

/** The runs in the notation of `PFDEBUG DECODE`. */
export function describeSparse(bytes: Buffer): string {
  const runs: string[] = [];
  for (let at = HEADER_BYTES; at < bytes.length; at += runBytes(bytes[at]!)) {
    const zeros = bytes[at]! & LONG_ZEROS ? 'Z:' : 'z:';
    runs.push(`${bytes[at]! & RANKED ? `v:${runRank(bytes[at]!)},` : zeros}${runLength(bytes, at)}`);
  }
  return runs.join(' ');
}

/** Undefined if a rank is too high for runs. */
export function encodeSparse(header: Buffer, registers: Uint8Array): Buffer | undefined {
  let at = header.copy(scratch, 0, 0, HEADER_BYTES);
  for (let index = 0; index < REGISTER_COUNT; ) {
    const start = index;
    const rank = registers[start]!;
    if (rank > MAX_SPARSE_RANK) return undefined;
    const limit = rank === 0 ? REGISTER_COUNT : Math.min(REGISTER_COUNT, start + MAX_RANKED_RUN);
    while (index < limit && registers[index] === rank) index++;
    at = writeRun(scratch, at, rank, index - start);
  }
  return Buffer.from(scratch.subarray(0, at));
}

/**
 * A copy with one register raised, or `bytes` itself if it is that high already. Undefined if the value must become
 * dense, because the rank is too high or the value would grow beyond `maxBytes`.
 */
export function raiseSparse(bytes: Buffer, index: number, rank: number, maxBytes: number): Buffer | undefined {
  if (rank > MAX_SPARSE_RANK) return undefined;
  let previous = HEADER_BYTES;
  let at = HEADER_BYTES;
  let runEnd = runLength(bytes, at);
  while (runEnd <= index) {
    previous = at;
    at += runBytes(bytes[at]!);
    runEnd += runLength(bytes, at);
  }
  const oldRank = runRank(bytes[at]!);
  if (oldRank >= rank) return bytes;
  bytes.copy(scratch, 0, 0, at);
  let end = writeRun(scratch, at, oldRank, index - (runEnd - runLength(bytes, at)));
  end = writeRun(scratch, end, rank, 1);
  end = writeRun(scratch, end, oldRank, runEnd - index - 1);
  end += bytes.copy(scratch, end, at + runBytes(bytes[at]!));
  if (end > Math.max(bytes.length, maxBytes)) return undefined;
  return Buffer.from(scratch.subarray(0, joinRuns(scratch, previous, end)));
}

/** Returns the new end. */
function joinRuns(bytes: Buffer, start: number, oldEnd: number): number {
  let end = oldEnd;
  for (let at = start, step = 0; step < JOIN_STEPS && at + 1 < end; step++) {
    const rank = runRank(bytes[at]!);
    const length = rank > 0 && rank === runRank(bytes[at + 1]!) ? runLength(bytes, at) + runLength(bytes, at + 1) : 0;
    if (length > 0 && length <= MAX_RANKED_RUN) bytes.copyWithin(writeRun(bytes, at, rank, length), at + 2, end--);
    else at += runBytes(bytes[at]!);
  }
  return end;
}
