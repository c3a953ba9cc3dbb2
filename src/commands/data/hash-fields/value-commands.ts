// The commands that read or write the values of fields and change their deadlines in one step. Without a time, each logs
// only what the first release knows.

import { NEWER_VALUES_LEVEL } from '../../../../shardgroups/feature-level.js';
import { setField } from '../../../keyspace/hash-value.js';
import { fieldDeadline, isExpiringHash, KEEP_DEADLINE } from '../../../keyspace/hashes/expiring-hash-value.js';
import { type KeyRef, NO_DEADLINE } from '../../../keyspace/key-ref.js';
import { HASH } from '../../../keyspace/record.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { marksKey, takesFromKey, updatesKeyFast } from '../key-flags.js';
import { replyPairValue } from '../pair-replies.js';
import { expireNamedFields, liveFieldAt } from './expiry.js';
import { type FieldOptions, type FieldRange, readOnlyFields, readOptionsAndFields } from './field-arguments.js';
import { FieldChange } from './field-changes.js';
import { notifyNamedFields } from './field-events.js';

/** What a value takes in a reply beside its bytes. */
const MAX_FRAMING_BYTES = 16;

function readOptions(call: Call, withValues: boolean): FieldOptions {
  const options = readOptionsAndFields(call, withValues);
  if (typeof options.expiry === 'number') call.requireFeatureLevel('a deadline on a field', NEWER_VALUES_LEVEL);
  return options;
}

/** Replies with each value, and then hands its argument to `onFound`. The reply's room is checked before any write. */
function replyValues(call: Call, keyRef: KeyRef, { first, end }: FieldRange, onFound: (index: number) => void): void {
  const { reply } = call;
  expireNamedFields(call, keyRef, first, end);
  let valueBytes = 0;
  for (let i = first; i < end; i++) {
    const field = liveFieldAt(call, keyRef, i);
    if (field) valueBytes += field.valueEnd - field.valueStart;
  }
  reply.checkRoom(valueBytes + (end - first + 1) * MAX_FRAMING_BYTES);
  call.expectBytes(valueBytes);
  reply.array(end - first);
  for (let i = first; i < end; i++) {
    const field = liveFieldAt(call, keyRef, i);
    if (field) {
      replyPairValue(reply, field);
      onFound(i);
    } else reply.nil();
  }
}

function hgetdel(call: Call): void {
  const keyRef = call.expectType(call.forWrite(1), HASH);
  const change = new FieldChange(call, keyRef, 'delete');
  replyValues(call, keyRef, readOnlyFields(call.argv), (index) => change.apply(index));
  change.finish();
}

function hgetex(call: Call): void {
  const { argv } = call;
  const keyRef = call.expectType(call.forWrite(1), HASH);
  const options = readOptions(call, false);
  const { expiry } = options;
  const isTime = typeof expiry === 'number';
  const change = isTime ? FieldChange.toDeadline(call, keyRef, expiry) : new FieldChange(call, keyRef, NO_DEADLINE);
  replyValues(call, keyRef, options, (i) => {
    if (isTime || (expiry && fieldDeadline(keyRef, argv.buffer, argv.start(i), argv.end(i)) !== NO_DEADLINE))
      change.apply(i);
  });
  change.finish();
}

function meetsCondition(call: Call, keyRef: KeyRef, { first, end, presence }: FieldOptions): boolean {
  for (let i = first; presence && i < end; i += 2)
    if ((liveFieldAt(call, keyRef, i) !== undefined) !== (presence === 'fxx')) return false;
  return true;
}

function logSetFields(call: Call, keyRef: KeyRef, { first, end }: FieldRange, deadlineMs: number): void {
  const option = deadlineMs === KEEP_DEADLINE ? ['KEEPTTL'] : ['PXAT', `${deadlineMs}`];
  const words = deadlineMs === NO_DEADLINE ? [] : [...option, 'FIELDS', `${(end - first) / 2}`];
  const effect = call.logInstead(words.length === 0 ? 'HSET' : 'HSETEX', keyRef, words.length + end - first);
  if (!effect) return;
  for (const word of words) effect.text(word);
  for (let i = first; i < end; i++) effect.argument(call.argv, i);
}

function hsetex(call: Call): void {
  const { argv, store, settings, reply } = call;
  const options = readOptions(call, true);
  const { first, end, expiry, presence } = options;
  const keyRef = call.expectType(call.forWrite(1), HASH);
  // A field that kept a deadline which has passed would lose the value that it is given here.
  if (presence || expiry === 'keepttl') expireNamedFields(call, keyRef, first, end, 2);
  if (!meetsCondition(call, keyRef, options)) {
    reply.integer(0);
    return;
  }
  const isTime = typeof expiry === 'number';
  const hasPassed = isTime && call.hasPassed(expiry);
  const keeps = expiry === 'keepttl' && isExpiringHash(keyRef);
  const deadlineMs = isTime && !hasPassed ? expiry : keeps ? KEEP_DEADLINE : NO_DEADLINE;
  const { buffer } = argv;
  for (let i = first; i < end; i += 2) {
    const start = argv.start(i);
    setField(
      store,
      keyRef,
      settings,
      buffer,
      start,
      argv.end(i),
      buffer,
      argv.start(i + 1),
      argv.end(i + 1),
      deadlineMs,
    );
  }
  notifyNamedFields(call, 'hset', keyRef, first, end, 2);
  if (hasPassed) {
    const deletion = new FieldChange(call, keyRef, 'delete');
    for (let i = first; i < end; i += 2) deletion.apply(i);
    deletion.finish();
  } else {
    logSetFields(call, keyRef, options, deadlineMs);
    if (isTime) notifyNamedFields(call, 'hexpire', keyRef, first, end, 2);
  }
  reply.integer(1);
}

export const fieldValueCommands = family('hash', [
  {
    ...takesFromKey,
    name: 'hgetdel',
    arity: -5,
    summary: 'Returns the values of fields, and deletes them.',
    run: hgetdel,
  },
  {
    ...marksKey,
    keys: [keyAt(1, 'RW', 'access', 'update')],
    name: 'hgetex',
    arity: -5,
    growsSlowly: true,
    summary: 'Returns the values of fields, and may change when they expire.',
    run: hgetex,
  },
  {
    ...updatesKeyFast,
    name: 'hsetex',
    arity: -6,
    summary: 'Sets fields and when they expire, perhaps only if all or none of them exist.',
    run: hsetex,
  },
]);
