import { NEWER_VALUES_LEVEL } from '../../../shardgroups/feature-level.js';
import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Int64 } from '../../protocol/int64.js';
import { RdbError, RdbFooterError } from '../../rdb/errors.js';
import { LAST_SHARED_TYPE, VERSION } from '../../rdb/format.js';
import { readPayload, versionOf, withVersion } from '../../rdb/payload.js';
import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';
import { PX, PXAT, readDeadline } from './deadlines.js';
import { dumpValue } from './dumped-value.js';
import { readsKey } from './key-flags.js';
import { notifyReplaced, typeBefore } from './replacement.js';
import { RestoredValue } from './restored-value.js';
import { keepsActiveTimes, loggedStream } from './streams/stream-payload-levels.js';

const MAX_FREQUENCY = 255;

interface RestoreOptions {
  replaces: boolean;
  isAbsolute: boolean;
  idleSeconds?: Int64;
  frequency?: number;
}

/** Runs work that reads or writes a payload, and turns what is wrong with that into an error reply. */
export function onPayload<T>(work: () => T, errorPrefix = 'ERR'): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof RdbFooterError) throw new CommandError('ERR DUMP payload version or checksum are wrong');
    throw error instanceof RdbError ? new CommandError(`${errorPrefix} ${error.message}`) : error;
  }
}

function dump(call: Call): void {
  const keyRef = call.forRead(1);
  call.reply.value(keyRef.exists ? onPayload(() => dumpValue(call, keyRef)) : undefined);
}

function readOptions({ argv }: Call): RestoreOptions {
  const options: RestoreOptions = { replaces: false, isAbsolute: false };
  for (let i = 4; i < argv.count; i++) {
    const hasValue = i + 1 < argv.count;
    if (argv.is(i, 'replace')) options.replaces = true;
    else if (argv.is(i, 'absttl')) options.isAbsolute = true;
    else if (argv.is(i, 'idletime') && hasValue && options.frequency === undefined) {
      options.idleSeconds = argv.int64(++i);
      if (options.idleSeconds < 0) throw new CommandError('ERR Invalid IDLETIME value, must be >= 0');
    } else if (argv.is(i, 'freq') && hasValue && options.idleSeconds === undefined) {
      options.frequency = argv.integer(++i);
      if (options.frequency < 0 || options.frequency > MAX_FREQUENCY) {
        throw new CommandError(`ERR Invalid FREQ value, must be >= 0 and <= ${MAX_FREQUENCY}`);
      }
    } else throw new CommandError(SYNTAX_ERROR);
  }
  return options;
}

function readValue(call: Call): RestoredValue {
  const value = new RestoredValue(call, keepsActiveTimes(call, call.argv.bytes(3)));
  const limits = { maxBytes: call.maxStringBytes, onExpand: (bytes: number) => call.expectBytes(bytes) };
  onPayload(() => readPayload(call.argv.bytes(3), value, limits), 'ERR Bad data format:');
  return value;
}

/** The payload for the log. Nodes of feature level 1 read the shared types, and only under versions up to Redis 7.4's. */
function loggedPayload(call: Call, { asStream }: RestoredValue): Buffer {
  const sent = call.argv.bytes(3);
  if (call.mode !== 'lead') return sent;
  const payload = asStream ? onPayload(() => loggedStream(call, sent, asStream)) : sent;
  if (payload[0]! > LAST_SHARED_TYPE)
    call.requireFeatureLevel(`a payload of the RDB type ${payload[0]}`, NEWER_VALUES_LEVEL);
  const isTooNew = call.featureLevel() < NEWER_VALUES_LEVEL && versionOf(payload) > VERSION.redis74;
  return isTooNew ? withVersion(payload, VERSION.redis74) : payload;
}

function logWithDeadline(call: Call, keyRef: KeyRef, deadlineMs: Int64, payload: Buffer): void {
  const { argv } = call;
  const effect = call.logInstead('RESTORE', keyRef, argv.count - 1);
  effect?.text(deadlineMs);
  effect?.bytes(payload, 0, payload.length);
  for (let i = 4; i < argv.count; i++) effect?.argument(argv, i);
  effect?.text('ABSTTL');
}

function restore(call: Call): void {
  const { store, usage } = call;
  const { replaces, isAbsolute, idleSeconds, frequency } = readOptions(call);
  const keyRef = call.forWrite(1);
  if (keyRef.exists && !replaces) throw new CommandError('BUSYKEY Target key name already exists.');
  const ttl = call.argv.int64(2);
  if (ttl < 0) throw new CommandError('ERR Invalid TTL value, must be >= 0');
  const deadlineMs = ttl === 0 ? NO_DEADLINE : readDeadline(call, 2, isAbsolute ? PXAT : PX);
  const value = readValue(call);
  const payload = loggedPayload(call, value);
  const existed = keyRef.exists;
  const oldType = typeBefore(keyRef);
  if (existed) store.delete(keyRef);
  if (deadlineMs === NO_DEADLINE || !call.hasPassed(deadlineMs)) {
    value.moveTo(keyRef, deadlineMs);
    if (idleSeconds !== undefined) usage.setIdleSeconds(keyRef, Number(idleSeconds));
    if (frequency !== undefined) usage.setFrequency(keyRef, frequency);
    logWithDeadline(call, keyRef, deadlineMs, payload);
    call.notify('g', 'restore', keyRef);
    notifyReplaced(call, keyRef, oldType);
  } else if (existed) {
    call.logInstead('DEL', keyRef, 0);
    call.notify('g', 'del', keyRef);
  }
  call.reply.ok();
}

const restoring = { arity: -4, keys: [keyAt(1, 'OW', 'update')], traits: ['brings-key'], amplifies: true } as const;

export const dumpRestoreCommands = [
  ...family('generic', [
    {
      ...readsKey,
      name: 'dump',
      arity: 2,
      tips: ['nondeterministic_output'],
      summary: "Returns a key's value in the form that RESTORE takes, here or in Redis.",
      run: dump,
    },
    {
      ...restoring,
      name: 'restore',
      flags: ['write', 'denyoom'],
      categories: ['dangerous'],
      summary: 'Creates a key from what DUMP gave, here or in Redis.',
      run: restore,
    },
  ]),
  ...family('server', [
    {
      ...restoring,
      name: 'restore-asking',
      flags: ['write', 'denyoom', 'asking'],
      categories: ['keyspace', 'dangerous'],
      summary: "The name under which a Redis Cluster node's MIGRATE sends RESTORE.",
      run: restore,
    },
  ]),
];
