/*
 * Idempotent producers. `XADD … IDMP` leaves a receipt in the stream, and a message that finds its receipt is not added
 * again. Each change is logged as a small effect of its own, beside the plain `XADD`. The first one fixes the stream's
 * limits, so that no replica consults its own options, and receipts expire only by an effect of the leader's.
 */
import { NEWER_VALUES_LEVEL } from '../../../../shardgroups/feature-level.js';
import { MAX_PRODUCER_TEXT_BYTES, type Receipt } from '../../../keyspace/streams/producer.js';
import { MAX_DURATION_SECONDS, MAX_RECEIPTS_PER_PRODUCER, Producers } from '../../../keyspace/streams/producers.js';
import { incremented, type Stream } from '../../../keyspace/streams/stream.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { compareIds, formatId, ID_TEXT, type StreamId } from '../../../protocol/stream-id.js';
import type { Call } from '../../call.js';
import { family } from '../../definition.js';
import { marksKey, updatesKeyFast } from '../key-flags.js';
import { contentId } from './content-id.js';
import { idAt } from './id-arguments.js';
import { editStream, NO_SUCH_KEY, streamOf, syntaxError } from './lookups-and-replies.js';

/** One slice of the sweep looks at this many streams, and ends once it has dropped this many receipts. */
const STREAMS_PER_SWEEP = 256;
const RECEIPTS_PER_SWEEP = 10_000;
const PRODUCERS_PER_EFFECT = 32;
/** With this many due in a slice the next follows at once. A mere trickle must not cost a log entry in every turn. */
const BACKLOG_STREAMS = STREAMS_PER_SWEEP / 8;

/** Which producer sends a message, and what it calls it. */
export interface Sender {
  readonly name: string;
  readonly messageId: Buffer;
}

function checkLength(argv: Argv, index: number, what: string): void {
  if (argv.length(index) > MAX_PRODUCER_TEXT_BYTES)
    throw new CommandError(`ERR The ${what} ID is longer than ${MAX_PRODUCER_TEXT_BYTES} bytes`);
}

/** Checks `IDMP` or `IDMPAUTO` if one is at `index`, and returns where the next option begins. */
export function skipSenderOption(argv: Argv, index: number, hasSender: boolean): number {
  const isAuto = argv.is(index, 'idmpauto');
  const end = index + (isAuto ? 2 : 3);
  if (end > argv.count || !(isAuto || argv.is(index, 'idmp'))) return index;
  if (hasSender) throw syntaxError('IDMP/IDMPAUTO specified multiple times');
  if (argv.length(index + 1) === 0)
    throw syntaxError(`${isAuto ? 'IDMPAUTO' : 'IDMP'} requires a non-empty producer ID`);
  if (!isAuto && argv.length(index + 2) === 0) throw syntaxError('IDMP requires a non-empty idempotent ID');
  checkLength(argv, index + 1, 'producer');
  if (!isAuto) checkLength(argv, index + 2, 'idempotent');
  return end;
}

/** From the option at `index`, for the fields from `firstField` on. */
export function senderAt(call: Call, index: number, firstField: number): Sender {
  const { argv } = call;
  const isAuto = argv.is(index, 'idmpauto');
  call.requireFeatureLevel(isAuto ? 'IDMPAUTO' : 'IDMP', NEWER_VALUES_LEVEL);
  return { name: argv.text(index + 1), messageId: isAuto ? contentId(call, firstField) : argv.bytes(index + 2) };
}

// Each of these changes the stream at `call.keyRef`, and logs that.

function editProducers(call: Call, stream: Stream, change: () => void): void {
  editStream(call, change);
  call.store.receiptDeadlines.note(call.keyRef, stream);
}

/** Every receipt goes. */
function setLimits(call: Call, stream: Stream, durationSeconds: number, maxReceipts: number): void {
  const producers = new Producers(durationSeconds, maxReceipts);
  producers.addedCount = stream.producers?.addedCount ?? 0;
  producers.duplicateCount = stream.producers?.duplicateCount ?? 0;
  editProducers(call, stream, () => {
    stream.producers = producers;
  });
  const effect = call.logInstead('XCFGSET', call.keyRef, 4);
  for (const text of ['IDMP-DURATION', durationSeconds, 'IDMP-MAXSIZE', maxReceipts]) effect?.text(text);
}

function expire(call: Call, stream: Stream, names: readonly string[], cutoffMs: number): void {
  const producers = stream.producers!;
  const { receiptCount } = producers;
  editProducers(call, stream, () => {
    for (const name of names) producers.expire(name, cutoffMs);
  });
  call.expectWork(names.length + ((receiptCount - producers.receiptCount) >> 3));
  const effect = call.logInstead('XIDMPEXPIRE', call.keyRef, 1 + names.length);
  for (const text of [cutoffMs, ...names]) effect?.text(text);
}

export function countDuplicate(call: Call, stream: Stream): void {
  const producers = stream.producers!;
  editStream(call, () => {
    producers.duplicateCount = incremented(producers.duplicateCount);
  });
  call.logInstead('XIDMPREPEAT', call.keyRef, 0);
}

/** `earlierId` must have found nothing. The producer's receipts that are too old go first, as one may be this message's. */
export function addReceipt(call: Call, stream: Stream, { name, messageId }: Sender, id: StreamId): void {
  const { streamIdmpDuration, streamIdmpMaxsize } = call.settings;
  if (!stream.producers) setLimits(call, stream, streamIdmpDuration, streamIdmpMaxsize);
  const producers = stream.producers!;
  const cutoffMs = producers.cutoffAt(call.nowMs);
  const oldestMs = producers.byName.get(name)?.oldestMs ?? Infinity;
  if (call.mode === 'lead' && oldestMs <= cutoffMs) expire(call, stream, [name], cutoffMs);
  const receipt: Receipt = { messageId, id };
  editProducers(call, stream, () => {
    producers.add(name, receipt);
    producers.addedCount = incremented(producers.addedCount);
  });
  const effect = call.logInstead('XIDMPRECORD', call.keyRef, 3);
  effect?.text(name);
  effect?.bytes(messageId, 0, messageId.length);
  effect?.bytes(ID_TEXT, 0, formatId(id));
}

/** The id that the message got before, unless its receipt has gone or is about to. */
export function earlierId(call: Call, { producers }: Stream, { name, messageId }: Sender): StreamId | undefined {
  const producer = producers?.byName.get(name);
  const index = producer?.indexOf(messageId) ?? -1;
  if (!producers || !producer || index < 0) return undefined;
  const cutoffMs = producers.cutoffAt(call.nowMs);
  const { id } = producer.receiptAt(index);
  return id.ms <= cutoffMs && index < producer.countUpTo(cutoffMs) ? undefined : id;
}

/** On the leader: one slice of dropping the receipts that are too old. True if more may be due now. */
export function sweepReceipts(call: Call, hasRoom: () => boolean): boolean {
  const selected = call.store.database;
  let hasMore = false;
  for (const { database, receiptDeadlines } of call.keyspace.stores) {
    if (receiptDeadlines.isEmpty) continue;
    call.select(database);
    if (sweepDatabase(call, hasRoom)) hasMore = true;
  }
  call.select(selected);
  call.keyRef.release();
  return hasMore;
}

function sweepDatabase(call: Call, hasRoom: () => boolean): boolean {
  const { store, keyRef, nowMs } = call;
  let droppedCount = 0;
  let streamCount = 0;
  let hasMore = false;
  for (const key of store.receiptDeadlines.nextDue(nowMs, STREAMS_PER_SWEEP)) {
    if (droppedCount >= RECEIPTS_PER_SWEEP || !hasRoom()) return true;
    store.find(keyRef, key, 0, key.length);
    if (store.isUntouchable(keyRef)) continue;
    const stream = keyRef.large as Stream;
    const producers = stream.producers!;
    const { receiptCount } = producers;
    const cutoffMs = producers.cutoffAt(nowMs);
    const names = producers.namesUpTo(cutoffMs, PRODUCERS_PER_EFFECT);
    expire(call, stream, names, cutoffMs);
    if (names.length === PRODUCERS_PER_EFFECT || ++streamCount === BACKLOG_STREAMS) hasMore = true;
    droppedCount += receiptCount - producers.receiptCount;
  }
  return hasMore;
}

function existingStream(call: Call): Stream {
  const stream = streamOf(call, call.forWrite(1));
  if (!stream) throw new CommandError(NO_SUCH_KEY);
  return stream;
}

function limitAt(argv: Argv, index: number, earlier: number | undefined, max: number, unit: string): number {
  const option = argv.keyword(index).toUpperCase();
  if (earlier !== undefined) throw new CommandError(`ERR ${option} specified multiple times`);
  const value = argv.integer(index + 1);
  if (value < 1 || value > max) throw new CommandError(`ERR ${option} must be between 1 and ${max} ${unit}`);
  return value;
}

function xcfgset(call: Call): void {
  const { argv, settings } = call;
  const stream = existingStream(call);
  const { producers } = stream;
  let seconds: number | undefined;
  let count: number | undefined;
  for (let i = 2; i < argv.count; i += 2) {
    const option = i + 1 < argv.count ? argv.keyword(i) : '';
    if (option === 'idmp-duration') seconds = limitAt(argv, i, seconds, MAX_DURATION_SECONDS, 'seconds');
    else if (option === 'idmp-maxsize') count = limitAt(argv, i, count, MAX_RECEIPTS_PER_PRODUCER, 'entries');
    else throw new CommandError(SYNTAX_ERROR);
  }
  if (argv.count === 2) throw new CommandError('ERR At least one parameter must be specified');
  seconds ??= producers?.durationSeconds ?? settings.streamIdmpDuration;
  count ??= producers?.maxReceipts ?? settings.streamIdmpMaxsize;
  // Every producer may send this as it starts, so the same limits again leave the receipts alone.
  if (seconds !== producers?.durationSeconds || count !== producers.maxReceipts)
    setLimits(call, stream, seconds, count);
  call.reply.ok();
}

function xidmprecord(call: Call): void {
  const { argv } = call;
  const id = idAt(argv, 4);
  for (const [index, what] of [
    [2, 'producer'],
    [3, 'idempotent'],
  ] as const) {
    if (argv.length(index) === 0) throw new CommandError(`ERR ${what} ID must be non-empty`);
    checkLength(argv, index, what);
  }
  const stream = existingStream(call);
  const sender = { name: argv.text(2), messageId: argv.bytes(3) };
  // As the effect of an `XADD`, it may be for an entry that was trimmed at once.
  const isReplay = call.mode === 'replay';
  if (!isReplay && !stream.entries.find(id)) throw new CommandError('ERR No such message in stream');
  const known = isReplay ? undefined : earlierId(call, stream, sender);
  if (!known) addReceipt(call, stream, sender, id);
  else if (compareIds(known, id) !== 0)
    throw new CommandError('ERR IID already exists for this producer with a different stream ID');
  call.reply.ok();
}

export const producerCommands = family('stream', [
  {
    ...marksKey,
    name: 'xcfgset',
    arity: -2,
    featureLevel: NEWER_VALUES_LEVEL,
    growsSlowly: true,
    summary: "Sets how long, and how many of, each idempotent producer's messages a stream knows again.",
    run: xcfgset,
  },
  {
    ...updatesKeyFast,
    name: 'xidmprecord',
    arity: 5,
    featureLevel: NEWER_VALUES_LEVEL,
    summary: 'Notes that an entry is a given message of an idempotent producer.',
    run: xidmprecord,
  },
]);

export const producerEffects = family('stream', [
  {
    ...marksKey,
    name: 'xidmpexpire',
    arity: -4,
    summary: 'Drops the receipts of some producers, up to a time.',
    run: (call) => {
      const { argv } = call;
      const names = Array.from({ length: argv.count - 3 }, (_, i) => argv.text(3 + i));
      expire(call, existingStream(call), names, argv.integer(2));
    },
  },
  {
    ...marksKey,
    name: 'xidmprepeat',
    arity: 2,
    summary: 'Counts a message that a producer has sent again.',
    run: (call) => countDuplicate(call, existingStream(call)),
  },
]);
