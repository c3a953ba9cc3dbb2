import { HEADER_BYTES, hasValidHeader, isDense } from '../../keyspace/hyperloglog/format.js';
import { isWholeSparse, MAX_SPARSE_BYTES } from '../../keyspace/hyperloglog/sparse.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { setStringBytes, stringBytes, stringLength, stringPieces } from '../../keyspace/string-value.js';
import { CommandError } from '../../protocol/errors.js';
import type { Call } from '../call.js';

/** The HyperLogLog in a key that exists, valid until the next write. */
export function expectHyperLogLog(call: Call, keyRef: KeyRef): Buffer {
  call.expectType(keyRef, STRING);
  // A string that is too long to be one is not copied. One byte beyond its header is enough to refuse it.
  const isTooLong = stringLength(keyRef) > MAX_SPARSE_BYTES;
  const bytes = isTooLong ? Buffer.concat([...stringPieces(keyRef, 0, HEADER_BYTES + 1)]) : stringBytes(keyRef);
  if (!hasValidHeader(bytes)) throw new CommandError('WRONGTYPE Key is not a valid HyperLogLog string value.');
  if (!isDense(bytes) && !isWholeSparse(bytes)) throw new CommandError('INVALIDOBJ Corrupted HLL object detected');
  return bytes;
}

/** Replay makes no value dense for its size. The leader decides that, and logs the result. */
export function maxSparseBytes({ mode, settings }: Call): number {
  return mode === 'replay' ? MAX_SPARSE_BYTES : settings.hllSparseMaxBytes;
}

/**
 * Stores `bytes`, which must not lie in the key's record, and keeps the deadline. A dense value is logged whole,
 * unless the request `replaysAlike` whatever the threshold is.
 */
export function storeHyperLogLog(call: Call, keyRef: KeyRef, bytes: Buffer, replaysAlike: boolean): void {
  // Only a sparse value grows, and has a use for spare room.
  setStringBytes(call.store, keyRef, bytes, keyRef.deadlineMs, !isDense(bytes));
  if (replaysAlike || !isDense(bytes)) return;
  const effect = call.logInstead('SET', keyRef, 2);
  effect?.text(bytes.toString('latin1'));
  effect?.text('KEEPTTL');
}
