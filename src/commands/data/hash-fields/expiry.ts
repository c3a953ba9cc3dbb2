/*
 * How fields expire. As with keys, only the leader decides, and logs an `HDEL`. Replay sees every field as it is, and a
 * follower's read hides the overdue ones.
 *
 * A leader never shows a field as gone without deleting it, since a later leader with a slower clock would bring it back.
 * So a command first expires the fields that its reply speaks of: those that it names, or meets, or else all that are due.
 * The sweep takes the rest, a slice at a time. Commands that only count or overwrite fields need not look, as in Redis.
 */

import type { Pair, Pairs } from '../../../keyspace/collections/pair.js';
import { deleteField, getField, hashFields } from '../../../keyspace/hash-value.js';
import {
  countDueFields,
  deleteSoonestFields,
  fieldDeadline,
  isExpiringHash,
  visitSoonestFields,
} from '../../../keyspace/hashes/expiring-hash-value.js';
import { LiveFields } from '../../../keyspace/hashes/live-fields.js';
import { type KeyRef, NO_DEADLINE } from '../../../keyspace/key-ref.js';
import { HASH } from '../../../keyspace/record.js';
import type { Store } from '../../../keyspace/store.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { FieldList } from '../../field-list.js';
import { notifyFields, wantsFields } from './field-events.js';

/** Beyond either of these, the fields that are due are not named in the log. */
const MAX_NAMED_FIELDS = 1024;
const MAX_NAMED_BYTES = 1024 * 1024;
/** To take a field out of the dictionary, and its deadline out of the sorted set. */
const STEPS_PER_FIELD = 2;
/** What finding a hash and rewriting its record count for in a slice, beside its fields. */
const FIELDS_PER_HASH = 2;
/** Loading a member takes a part of the time that expiring a field does. */
const THAWED_MEMBERS_PER_FIELD = 4;

const expired = new FieldList();

/** Whether the command must treat some field of this key as gone. A key that another group may have taken stays whole. */
function hasOverdueFields({ store, nowMs, mode }: Call, keyRef: KeyRef): boolean {
  if (!isExpiringHash(keyRef) || mode === 'replay') return false;
  const soonestMs = store.soonestFieldDeadlineOf(keyRef);
  return soonestMs !== NO_DEADLINE && soonestMs < nowMs && !(mode === 'lead' && store.access.isLocked(keyRef));
}

function isOverdue({ nowMs }: Call, keyRef: KeyRef, field: Buffer, start: number, end: number): boolean {
  const deadlineMs = fieldDeadline(keyRef, field, start, end);
  return deadlineMs !== NO_DEADLINE && deadlineMs < nowMs;
}

/** A field, unless it is overdue. Then a leader deletes it, and with the last one the key. */
export function liveField(call: Call, keyRef: KeyRef, field: Buffer, start: number, end: number): Pair | undefined {
  if (!hasOverdueFields(call, keyRef) || !isOverdue(call, keyRef, field, start, end))
    return getField(keyRef, field, start, end);
  if (call.mode === 'lead') {
    expired.clear().add(field, start, end);
    call.discardFields(1, () => deleteField(call.store, keyRef, field, start, end));
    logAndTell(call, keyRef);
  } else call.hiddenKeys++;
  return undefined;
}

export function liveFieldAt(call: Call, keyRef: KeyRef, index: number): Pair | undefined {
  const { argv } = call;
  return liveField(call, keyRef, argv.buffer, argv.start(index), argv.end(index));
}

/**
 * On the leader: expires those that are due of the fields in every `step`th argument of `[first, end)`, in one effect. It
 * comes before the command's own writes, as its effect does.
 */
export function expireNamedFields(call: Call, keyRef: KeyRef, first: number, end: number, step = 1): void {
  if (call.mode !== 'lead' || !hasOverdueFields(call, keyRef)) return;
  const { argv, store } = call;
  expired.clear();
  for (let i = first; i < end; i += step) {
    if (!isOverdue(call, keyRef, argv.buffer, argv.start(i), argv.end(i))) continue;
    expired.addArgument(argv, i);
    call.discardFields(1, () => deleteField(store, keyRef, argv.buffer, argv.start(i), argv.end(i)));
  }
  if (expired.count > 0) logAndTell(call, keyRef);
}

/** For a command that reads the whole hash. A leader deletes all that are due, and with the last one the key. */
export function liveFields(call: Call, keyRef: KeyRef): Pairs {
  if (!hasOverdueFields(call, keyRef)) return hashFields(keyRef);
  if (call.mode === 'lead') {
    expireAllDue(call, keyRef);
    return hashFields(keyRef);
  }
  call.hiddenKeys++;
  const fields = new LiveFields(keyRef, call.nowMs, call.store.hasher);
  call.expectWork(fields.all.size - fields.size);
  return fields;
}

/** For `HSCAN`, which is given the fields to walk. A leader then deletes the overdue ones that the walk has met. */
export function scanLiveFields(call: Call, scan: (fieldsOf: (keyRef: KeyRef) => Pairs) => void): void {
  const { keyRef, store } = call;
  let metCount = 0;
  const onOverdue = ({ bytes, keyStart, keyEnd }: Pair): void => {
    metCount++;
    if (expired.packedBytes + keyEnd - keyStart <= MAX_NAMED_BYTES) expired.add(bytes, keyStart, keyEnd);
  };
  expired.clear();
  scan((hash) =>
    hasOverdueFields(call, hash) ? new LiveFields(hash, call.nowMs, store.hasher, onOverdue) : hashFields(hash),
  );
  if (metCount === 0) return;
  call.expectWork(metCount * STEPS_PER_FIELD);
  if (call.mode !== 'lead') call.hiddenKeys++;
  else if (metCount > expired.count) expireAllDue(call, keyRef);
  else {
    call.discardFields(metCount, () =>
      expired.forEach((field, start, end) => {
        deleteField(store, keyRef, field, start, end);
      }),
    );
    logAndTell(call, keyRef);
  }
}

/**
 * On the leader: expires up to `maxFields` of the hash whose field is due soonest. Returns how many fields that work
 * counts for, and 0 if none is due.
 */
export function expireSoonestFields(call: Call, maxFields: number): number {
  const { keyRef, keyspace, nowMs } = call;
  const store = keyspace.storeWithSoonestFieldDeadline;
  if (!store || store.fieldExpiries.deadlineAt(0) >= nowMs) return 0;
  store.view(keyRef, store.fieldExpiries.refAt(0));
  // A key that is moving holds up the sweep until its move is over. Commands still expire the fields of the others.
  if (store.isUntouchable(keyRef)) return 0;
  if (!call.survives(keyRef)) return FIELDS_PER_HASH;
  // The name lies in the record, which is about to move.
  call.expectBytes(keyRef.keyEnd - keyRef.keyStart);
  const key = Buffer.from(keyRef.key.subarray(keyRef.keyStart, keyRef.keyEnd));
  store.find(keyRef, key, 0, key.length);
  const { thawCount } = keyspace.context;
  const dueCount = countDueFields(keyRef, nowMs);
  const thawedCount = keyspace.context.thawCount === thawCount ? 0 : keyRef.large!.memberCount;
  const count = listSoonest(keyRef, Math.min(dueCount, maxFields));
  expireListed(call, store, keyRef);
  keyRef.release();
  return FIELDS_PER_HASH + count + Math.floor(thawedCount / THAWED_MEMBERS_PER_FIELD);
}

/** Fills `expired` with as many of the soonest fields as one effect should name, and with one at least. */
function listSoonest(keyRef: KeyRef, maxCount: number): number {
  let isFull = false;
  expired.clear();
  visitSoonestFields(keyRef, Math.min(maxCount, MAX_NAMED_FIELDS), (field, start, end) => {
    isFull ||= expired.count > 0 && expired.packedBytes + end - start > MAX_NAMED_BYTES;
    if (!isFull) expired.add(field, start, end);
  });
  return expired.count;
}

/** Follows `listSoonest`. */
function expireListed(call: Call, store: Store, keyRef: KeyRef): void {
  const { count, packedBytes } = expired;
  call.expectBytes(packedBytes);
  call.discardFields(count, () => deleteSoonestFields(store, keyRef, count));
  logAndTell(call, keyRef);
}

/** The names of a million fields might not fit an entry, so many are logged as the time that they were due before. */
function expireAllDue(call: Call, keyRef: KeyRef): void {
  const count = countDueFields(keyRef, call.nowMs);
  if (listSoonest(keyRef, count) === count && expired.packedBytes <= MAX_NAMED_BYTES) {
    expireListed(call, call.store, keyRef);
    return;
  }
  call.effects.begin('HEXPIRED', keyRef, 1);
  call.effects.text(call.nowMs);
  call.discardFields(count, () => deleteDue(call, keyRef, count, 'hexpired'));
}

function deleteDue(call: Call, keyRef: KeyRef, count: number, event: string): void {
  const isListed = wantsFields(call);
  // A hash that goes as a whole is only let go of.
  if (isListed || count < hashFields(keyRef).size) call.expectWork(count * STEPS_PER_FIELD);
  call.notify('h', event, keyRef);
  if (isListed) {
    const tell = (): void => {
      call.expectBytes(expired.packedBytes);
      if (expired.count > 0) call.listener?.onFieldEvent?.(event, keyRef, expired);
      expired.clear();
    };
    expired.clear();
    visitSoonestFields(keyRef, count, (field, start, end) => {
      expired.add(field, start, end);
      if (expired.count === MAX_NAMED_FIELDS || expired.packedBytes > MAX_NAMED_BYTES) tell();
    });
    tell();
  }
  deleteSoonestFields(call.store, keyRef, count);
  if (!keyRef.exists) call.notify('g', 'del', keyRef);
}

/** The fields in `expired` have just been deleted. */
function logAndTell(call: Call, keyRef: KeyRef): void {
  const { effects } = call;
  effects.begin('HDEL', keyRef, expired.count);
  expired.forEach((field, start, end) => {
    effects.bytes(field, start, end);
  });
  notifyFields(call, 'hexpired', keyRef, expired);
  if (!keyRef.exists) call.notify('g', 'del', keyRef);
}

/** Effects that are no commands. Clients cannot send them. */
export const fieldEffects = family('hash', [
  {
    name: 'hexpired',
    arity: 3,
    flags: ['write'],
    keys: [keyAt(1, 'RW', 'delete')],
    summary: 'Deletes the fields whose deadlines are before a time.',
    run(call) {
      const keyRef = call.expectType(call.forWrite(1), HASH);
      const count = isExpiringHash(keyRef) ? countDueFields(keyRef, call.argv.integer(2)) : 0;
      if (count > 0) deleteDue(call, keyRef, count, 'hdel');
    },
  },
]);
