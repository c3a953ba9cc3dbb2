import { joinRanges, SLOT_COUNT } from '../../../shardgroups/slots.js';
import type { Ref } from '../../keyspace/arena.js';
import { forEachRef, scan } from '../../keyspace/scan.js';
import { VALUE_TYPES } from '../../keyspace/value-types.js';
import type { Call } from '../call.js';
import { family } from '../definition.js';
import { matchesGlob } from '../patterns.js';
import { readCursor, readPattern, readScanOptions } from './scan-arguments.js';

const LAST_SLOT = SLOT_COUNT - 1;
const MAX_RANDOM_TRIES = 100;
const MAX_RANDOM_SCAN_COUNT = 1000;

function replyKey({ store, keyRef, reply }: Call, ref: Ref): void {
  store.view(keyRef, ref);
  reply.bulk(keyRef.key, keyRef.keyStart, keyRef.keyEnd);
}

export function replyKeys(call: Call, refs: readonly Ref[]): void {
  call.reply.array(refs.length);
  for (const ref of refs) replyKey(call, ref);
}

/** Whether a key matches and is not overdue. Leaves `call.keyRef` at that key. */
function isListed(call: Call, ref: Ref, pattern?: Buffer): boolean {
  const { keyRef } = call;
  call.store.view(keyRef, ref);
  return matchesGlob(call, pattern, keyRef.key, keyRef.keyStart, keyRef.keyEnd) && call.survives(keyRef);
}

function keys(call: Call): void {
  const pattern = readPattern(call.argv, 1);
  const listed: Ref[] = [];
  call.expectWork(call.store.size);
  forEachRef(call.store, (ref) => {
    if (isListed(call, ref, pattern)) listed.push(ref);
  });
  replyKeys(call, listed);
}

/** `SCAN` as far as `lastSlot`. `cursorAfter` is given the cursor to go on from, or 0 once that slot is done. */
export function scanSlotRange(
  call: Call,
  lastSlot: number,
  cursorAfter: (next: number) => number | bigint | string,
): void {
  const { argv, reply, keyRef } = call;
  const cursor = readCursor(argv, 1);
  const { count, pattern, typeName } = readScanOptions(argv, 2, true);
  const refs: Ref[] = [];
  const { hidden } = call.store.access;
  const skipped = lastSlot < LAST_SLOT ? joinRanges([...hidden, { start: lastSlot + 1, end: LAST_SLOT }]) : hidden;
  const nextCursor = cursorAfter(scan(call.store, cursor, count, refs, skipped));
  const listed = refs.filter(
    (ref) =>
      isListed(call, ref, pattern) && (typeName === undefined || VALUE_TYPES.get(keyRef.type)!.name === typeName),
  );
  reply.array(2);
  reply.bulkText(String(nextCursor));
  replyKeys(call, listed);
}

function chooseKey(call: Call): Ref | undefined {
  const { store } = call;
  for (let tries = 0; tries < MAX_RANDOM_TRIES && store.index.keyCount > 0; tries++) {
    const ref = store.index.randomRef(call.keyspace.random);
    store.view(call.keyRef, ref);
    if (!store.isUntouchable(call.keyRef) && isListed(call, ref)) return ref;
  }
  const refs: Ref[] = [];
  const sawAll = scan(store, 0, MAX_RANDOM_SCAN_COUNT, refs) === 0;
  const live = refs.find((ref) => isListed(call, ref));
  if (live !== undefined || sawAll) return live;
  // Amid a mass expiry, proving that no key is left would stall the node. A key whose DEL is not logged yet will do.
  const next: Ref[] = [];
  scan(store, 0, 1, next);
  return next[0];
}

function randomkey(call: Call): void {
  const ref = chooseKey(call);
  if (ref === undefined) call.reply.nil();
  else replyKey(call, ref);
}

export const keyListingCommands = family('generic', [
  {
    name: 'keys',
    arity: 2,
    flags: ['readonly'],
    categories: ['dangerous'],
    tips: ['request_policy:all_shards', 'nondeterministic_output_order'],
    summary: "Lists all of this shardgroup's keys that match a pattern, in one step.",
    run: keys,
  },
  {
    name: 'scan',
    traits: ['scans-slots'],
    arity: -2,
    flags: ['readonly'],
    tips: ['nondeterministic_output', 'request_policy:special', 'response_policy:special'],
    summary: "Lists this shardgroup's keys, a few at a time.",
    run: (call) => scanSlotRange(call, LAST_SLOT, (next) => next),
  },
  {
    name: 'randomkey',
    traits: ['picks-any-key'],
    arity: 1,
    flags: ['readonly'],
    tips: ['request_policy:all_shards', 'response_policy:special', 'nondeterministic_output'],
    summary: "Picks one of this shardgroup's keys by chance.",
    run: randomkey,
  },
]);
