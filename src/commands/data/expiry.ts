import { NO_DEADLINE } from '../../keyspace/key-ref.js';
import { CommandError } from '../../protocol/errors.js';
import { addInt64, type Int64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';
import { family } from '../definition.js';
import { applyDeadline, EX, EXAT, PX, PXAT, readDeadline, removeDeadline, type TimeFormat } from './deadlines.js';
import { marksKey, readsKeyFast } from './key-flags.js';

function expire(call: Call, format: TimeFormat): void {
  const { argv } = call;
  let nx = false;
  let xx = false;
  let gt = false;
  let lt = false;
  for (let i = 3; i < argv.count; i++) {
    if (argv.is(i, 'nx')) nx = true;
    else if (argv.is(i, 'xx')) xx = true;
    else if (argv.is(i, 'gt')) gt = true;
    else if (argv.is(i, 'lt')) lt = true;
    else throw new CommandError(`ERR Unsupported option ${argv.excerpt(i)}`);
  }
  if (nx && (xx || gt || lt)) {
    throw new CommandError('ERR NX and XX, GT or LT options at the same time are not compatible');
  }
  if (gt && lt) throw new CommandError('ERR GT and LT options at the same time are not compatible');
  const deadlineMs = readDeadline(call, 2, format);
  const keyRef = call.forWrite(1);
  const currentMs = keyRef.deadlineMs;
  // A key without a deadline lives for ever: no deadline is greater, and each is less.
  const refused =
    currentMs === NO_DEADLINE ? xx || gt : nx || (gt && deadlineMs <= currentMs) || (lt && deadlineMs >= currentMs);
  const applies = keyRef.exists && !refused;
  if (applies) applyDeadline(call, keyRef, deadlineMs);
  call.reply.integer(applies ? 1 : 0);
}

function roundToUnit(milliseconds: Int64, unitMs: number): Int64 {
  if (unitMs === 1) return milliseconds;
  if (typeof milliseconds === 'bigint') return (milliseconds + BigInt(unitMs / 2)) / BigInt(unitMs);
  const remainder = milliseconds % unitMs;
  return (milliseconds - remainder) / unitMs + (2 * remainder >= unitMs ? 1 : 0);
}

function replyDeadline(call: Call, { relative, unitMs }: TimeFormat): void {
  const { exists, deadlineMs } = call.inspect(1);
  if (deadlineMs === NO_DEADLINE) call.reply.integer(exists ? -1 : -2);
  else
    call.reply.integer(roundToUnit(relative ? (addInt64(deadlineMs, -call.nowMs) ?? deadlineMs) : deadlineMs, unitMs));
}

function setter(name: string, format: TimeFormat, summary: string) {
  return { ...marksKey, name, arity: -3, summary, run: (call: Call) => expire(call, format) };
}

function getter(name: string, format: TimeFormat, summary: string) {
  const tips = format.relative ? ['nondeterministic_output'] : [];
  return { ...readsKeyFast, name, arity: 2, tips, summary, run: (call: Call) => replyDeadline(call, format) };
}

export const expiryCommands = family('generic', [
  setter('expire', EX, 'Makes a key expire after a number of seconds.'),
  setter('pexpire', PX, 'Makes a key expire after a number of milliseconds.'),
  setter('expireat', EXAT, 'Makes a key expire at a Unix time in seconds.'),
  setter('pexpireat', PXAT, 'Makes a key expire at a Unix time in milliseconds.'),
  getter('ttl', EX, 'Returns the seconds that a key has left.'),
  getter('pttl', PX, 'Returns the milliseconds that a key has left.'),
  getter('expiretime', EXAT, 'Returns the Unix time in seconds at which a key expires.'),
  getter('pexpiretime', PXAT, 'Returns the Unix time in milliseconds at which a key expires.'),
  {
    ...marksKey,
    name: 'persist',
    arity: 2,
    summary: 'Stops a key from expiring.',
    run: (call) => call.reply.integer(removeDeadline(call, call.forWrite(1)) ? 1 : 0),
  },
]);
