// The commands that set, read and remove the deadlines of fields. Each answers with a number for every field it names.

import { NEWER_VALUES_LEVEL } from '../../../../shardgroups/feature-level.js';
import { fieldDeadline } from '../../../keyspace/hashes/expiring-hash-value.js';
import { type KeyRef, NO_DEADLINE } from '../../../keyspace/key-ref.js';
import { HASH } from '../../../keyspace/record.js';
import type { Call } from '../../call.js';
import { family } from '../../definition.js';
import { EX, EXAT, PX, PXAT, type TimeFormat } from '../deadlines.js';
import { marksKey, readsKeyFast } from '../key-flags.js';
import { expireNamedFields, liveFieldAt } from './expiry.js';
import {
  type Condition,
  type FieldRange,
  readConditionAndFields,
  readFieldDeadline,
  readOnlyFields,
} from './field-arguments.js';
import { FieldChange } from './field-changes.js';

const NO_SUCH_FIELD = -2;
const HAS_NO_DEADLINE = -1;
const CONDITION_FAILED = 0;
const CHANGED = 1;
const DELETED = 2;

/** `answer` is asked about each field that exists, with its deadline. */
function replyForEach(
  call: Call,
  keyRef: KeyRef,
  { first, end }: FieldRange,
  answer: (deadlineMs: number, index: number) => number,
): void {
  const { argv, reply } = call;
  expireNamedFields(call, keyRef, first, end);
  reply.array(end - first);
  for (let i = first; i < end; i++) {
    if (liveFieldAt(call, keyRef, i))
      reply.integer(answer(fieldDeadline(keyRef, argv.buffer, argv.start(i), argv.end(i)), i));
    else reply.integer(NO_SUCH_FIELD);
  }
}

/** No deadline counts as later than any. */
function allows(condition: Condition | undefined, oldMs: number, newMs: number): boolean {
  switch (condition) {
    case undefined:
      return true;
    case 'nx':
      return oldMs === NO_DEADLINE;
    case 'xx':
      return oldMs !== NO_DEADLINE;
    case 'gt':
      return oldMs !== NO_DEADLINE && newMs > oldMs;
    case 'lt':
      return oldMs === NO_DEADLINE || newMs < oldMs;
  }
}

function expire(call: Call, format: TimeFormat): void {
  const keyRef = call.expectType(call.forWrite(1), HASH);
  const deadlineMs = readFieldDeadline(call, 2, format);
  const request = readConditionAndFields(call.argv);
  const change = FieldChange.toDeadline(call, keyRef, deadlineMs);
  replyForEach(call, keyRef, request, (oldMs, index) => {
    if (!allows(request.condition, oldMs, deadlineMs)) return CONDITION_FAILED;
    change.apply(index);
    return change.deletes ? DELETED : CHANGED;
  });
  change.finish();
}

function persist(call: Call): void {
  const keyRef = call.expectType(call.forWrite(1), HASH);
  const change = new FieldChange(call, keyRef, NO_DEADLINE);
  replyForEach(call, keyRef, readOnlyFields(call.argv), (oldMs, index) => {
    if (oldMs === NO_DEADLINE) return HAS_NO_DEADLINE;
    change.apply(index);
    return CHANGED;
  });
  change.finish();
}

/** Seconds are rounded up. */
function tellTimes(call: Call, { unitMs, relative }: TimeFormat): void {
  const keyRef = call.expectType(call.forRead(1), HASH);
  const baseMs = relative ? call.nowMs : 0;
  replyForEach(call, keyRef, readOnlyFields(call.argv), (deadlineMs) =>
    deadlineMs === NO_DEADLINE ? HAS_NO_DEADLINE : Math.ceil((deadlineMs - baseMs) / unitMs),
  );
}

const needsLevel = { featureLevel: NEWER_VALUES_LEVEL };

function setting(name: string, format: TimeFormat, summary: string) {
  const run = (call: Call) => expire(call, format);
  return { ...marksKey, ...needsLevel, name, arity: -6, growsSlowly: true, summary, run };
}

function telling(name: string, format: TimeFormat, summary: string) {
  const tips = format.relative ? ['nondeterministic_output'] : undefined;
  const run = (call: Call) => tellTimes(call, format);
  return { ...readsKeyFast, ...needsLevel, name, arity: -5, tips, summary, run };
}

export const fieldDeadlineCommands = family('hash', [
  setting('hexpire', EX, 'Gives fields a time to live in seconds.'),
  setting('hpexpire', PX, 'Gives fields a time to live in milliseconds.'),
  setting('hexpireat', EXAT, 'Makes fields expire at a Unix time in seconds.'),
  setting('hpexpireat', PXAT, 'Makes fields expire at a Unix time in milliseconds.'),
  telling('httl', EX, 'Returns the seconds that fields have left.'),
  telling('hpttl', PX, 'Returns the milliseconds that fields have left.'),
  telling('hexpiretime', EXAT, 'Returns when fields expire, in Unix seconds.'),
  telling('hpexpiretime', PXAT, 'Returns when fields expire, in Unix milliseconds.'),
  { ...marksKey, ...needsLevel, name: 'hpersist', arity: -5, summary: 'Makes fields stay for good.', run: persist },
]);
