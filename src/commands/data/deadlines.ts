/*
 * Times to live, as commands give them. Each becomes a deadline in Unix milliseconds on the leader, and is logged as
 * that, so replay does not depend on a node's clock.
 */

import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { CommandError } from '../../protocol/errors.js';
import { addInt64, type Int64, multiplyInt64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';
import { deleteKey } from './removal.js';

/** How a command writes a time. Each is named after the option of `SET` that takes it. */
export interface TimeFormat {
  readonly option: string;
  readonly unitMs: number;
  readonly relative: boolean;
}

export const EX: TimeFormat = { option: 'ex', unitMs: 1000, relative: true };
export const PX: TimeFormat = { option: 'px', unitMs: 1, relative: true };
export const EXAT: TimeFormat = { option: 'exat', unitMs: 1000, relative: false };
export const PXAT: TimeFormat = { option: 'pxat', unitMs: 1, relative: false };
const TIME_FORMATS = [EX, PX, EXAT, PXAT];

/** The format that an argument names, if it is one of the four options. */
export function timeOption({ argv }: Call, index: number): TimeFormat | undefined {
  for (const format of TIME_FORMATS) if (argv.is(index, format.option)) return format;
  return undefined;
}

/** An argument as Unix time in milliseconds. It may lie in the past. */
export function readDeadline(call: Call, index: number, format: TimeFormat): Int64 {
  const milliseconds = multiplyInt64(call.argv.int64(index), format.unitMs);
  const deadlineMs = milliseconds === undefined ? undefined : addInt64(milliseconds, format.relative ? call.nowMs : 0);
  if (deadlineMs === undefined) throw invalidExpireTime(call);
  return deadlineMs;
}

/** Like `readDeadline`, for the string commands, which refuse an argument that is not above zero. */
export function readPositiveDeadline(call: Call, index: number, format: TimeFormat): Int64 {
  const deadlineMs = readDeadline(call, index, format);
  if (deadlineMs <= 0 || call.argv.int64(index) <= 0) throw invalidExpireTime(call);
  return deadlineMs;
}

/** Gives an existing key a deadline, or deletes it if that has passed, and logs which. */
export function applyDeadline(call: Call, keyRef: KeyRef, deadlineMs: Int64): void {
  if (call.hasPassed(deadlineMs)) {
    call.logInstead('DEL', keyRef, 0);
    deleteKey(call, keyRef);
    return;
  }
  if (deadlineMs === keyRef.deadlineMs) {
    call.countAsWritten(keyRef);
  } else {
    call.logInstead('PEXPIREAT', keyRef, 1)?.text(deadlineMs);
    call.store.setDeadline(keyRef, deadlineMs);
  }
  call.notify('g', 'expire', keyRef);
}

/** False if the key has no deadline to remove. */
export function removeDeadline(call: Call, keyRef: KeyRef): boolean {
  if (keyRef.deadlineMs === NO_DEADLINE) return false;
  call.logInstead('PERSIST', keyRef, 0);
  call.store.setDeadline(keyRef, NO_DEADLINE);
  call.notify('g', 'persist', keyRef);
  return true;
}

function invalidExpireTime({ argv }: Call): CommandError {
  return new CommandError(`ERR invalid expire time in '${argv.keyword(0)}' command`);
}
