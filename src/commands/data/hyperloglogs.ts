import { denseRegister, encodeDense } from '../../keyspace/hyperloglog/dense.js';
import { indexOf, observe, rankOf } from '../../keyspace/hyperloglog/element-hash.js';
import { estimate, estimateRegisters } from '../../keyspace/hyperloglog/estimate.js';
import { cachedCount, isDense, markCacheStale, REGISTER_COUNT } from '../../keyspace/hyperloglog/format.js';
import { mergeInto, record } from '../../keyspace/hyperloglog/hyperloglog.js';
import { emptySparse, encodeSparse } from '../../keyspace/hyperloglog/sparse.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { setStringBytes, stringBytes } from '../../keyspace/string-value.js';
import type { Call } from '../call.js';
import { everyKey, family, keyAt } from '../definition.js';
import { expectHyperLogLog, maxSparseBytes, storeHyperLogLog } from './hyperloglog-key.js';
import { insertsMembers } from './key-flags.js';

/** A pass over one value's registers, in the steps of `Call.expectWork`. */
const STEPS_PER_PASS = 50;

const union = new Uint8Array(REGISTER_COUNT);

function observeArgument({ argv }: Call, index: number): number {
  return observe(argv.buffer, argv.start(index), argv.end(index));
}

/** Changes the record in place, since a copy of its 12 KB would cost more than all the rest. */
function addToDense(call: Call, keyRef: KeyRef, stored: Buffer): boolean {
  let bytes: Buffer | undefined;
  for (let i = 2; i < call.argv.count; i++) {
    const observation = observeArgument(call, i);
    if (bytes === undefined) {
      if (denseRegister(stored, indexOf(observation)) >= rankOf(observation)) continue;
      if (keyRef.large) setStringBytes(call.store, keyRef, stored, keyRef.deadlineMs);
      else call.store.putPacked(keyRef, STRING, stored.length, stored.length, keyRef.deadlineMs);
      bytes = stringBytes(keyRef);
      markCacheStale(bytes);
    }
    record(bytes, observation, 0);
  }
  return bytes !== undefined;
}

function addToSparse(call: Call, keyRef: KeyRef, stored: Buffer): boolean {
  const maxBytes = maxSparseBytes(call);
  let bytes = stored;
  for (let i = 2; i < call.argv.count; i++) {
    if (!isDense(bytes)) call.expectWork(1 + (bytes.length >> 8));
    bytes = record(bytes, observeArgument(call, i), maxBytes);
  }
  if (bytes === stored && keyRef.exists) return false;
  markCacheStale(bytes);
  storeHyperLogLog(call, keyRef, bytes, false);
  return true;
}

function pfadd(call: Call): void {
  const keyRef = call.forWrite(1);
  const stored = keyRef.exists ? expectHyperLogLog(call, keyRef) : emptySparse();
  const hasChanged = isDense(stored) ? addToDense(call, keyRef, stored) : addToSparse(call, keyRef, stored);
  if (hasChanged) call.notify('$', 'pfadd', keyRef);
  call.reply.integer(hasChanged ? 1 : 0);
}

/** Fills `union` from all the keys, and says whether any of them is dense. */
function unite(call: Call): boolean {
  let anyIsDense = false;
  union.fill(0);
  for (let i = 1; i < call.argv.count; i++) {
    const keyRef = call.forRead(i);
    if (!keyRef.exists) continue;
    call.expectWork(STEPS_PER_PASS);
    const bytes = expectHyperLogLog(call, keyRef);
    anyIsDense ||= isDense(bytes);
    mergeInto(union, bytes);
  }
  return anyIsDense;
}

/** It trusts a count that Redis has cached, but caches none: that would make a read a write. */
function pfcount(call: Call): bigint {
  if (call.argv.count > 2) {
    unite(call);
    return estimateRegisters(union);
  }
  const keyRef = call.forRead(1);
  if (!keyRef.exists) return 0n;
  const bytes = expectHyperLogLog(call, keyRef);
  return cachedCount(bytes) ?? estimate(bytes);
}

function pfmerge(call: Call): void {
  const anyIsDense = unite(call);
  const target = call.peek(1);
  const old = target.exists ? stringBytes(target) : emptySparse();
  const sparse = anyIsDense ? undefined : encodeSparse(old, union);
  const merged =
    sparse && sparse.length <= Math.max(old.length, maxSparseBytes(call)) ? sparse : encodeDense(old, union);
  markCacheStale(merged);
  // With a dense source, replay comes to a dense result by itself.
  storeHyperLogLog(call, target, merged, anyIsDense);
  call.notify('$', 'pfadd', target);
  call.reply.ok();
}

export const hyperLogLogCommands = family('hyperloglog', [
  { ...insertsMembers, name: 'pfadd', arity: -2, summary: 'Adds elements to a HyperLogLog.', run: pfadd },
  {
    name: 'pfcount',
    arity: -2,
    flags: ['readonly'],
    keys: [everyKey(1, 'RW', 'access')],
    summary: 'Estimates the number of distinct elements in one HyperLogLog, or in several together.',
    run: (call) => call.reply.integer(pfcount(call)),
  },
  {
    name: 'pfmerge',
    arity: -2,
    flags: ['write', 'denyoom'],
    keys: [keyAt(1, 'RW', 'access', 'insert'), { ...everyKey(1, 'RO', 'access'), first: 2 }],
    summary: 'Merges HyperLogLogs into the first.',
    run: pfmerge,
  },
]);
