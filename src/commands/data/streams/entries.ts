import { NO_DEADLINE } from '../../../keyspace/key-ref.js';
import { STREAM } from '../../../keyspace/record.js';
import { Stream } from '../../../keyspace/streams/stream.js';
import type { UndoLog } from '../../../keyspace/undo-log.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../../../protocol/errors.js';
import type { Int64 } from '../../../protocol/int64.js';
import { MAX_STRING_BYTES } from '../../../protocol/limits.js';
import {
  compareIds,
  formatId,
  ID_TEXT,
  idAfter,
  MAX_ID,
  MIN_ID,
  parseId,
  type StreamId,
} from '../../../protocol/stream-id.js';
import type { Call } from '../../call.js';
import { family } from '../../definition.js';
import { deletesMembers, deletesMembersFast, measuresKey, readsKey, updatesKeyFast } from '../key-flags.js';
import { capReadCounts } from './delivery.js';
import { idAt, idsFrom, rangeBoundAt, validId } from './id-arguments.js';
import { addReceipt, countDuplicate, earlierId, senderAt, skipSenderOption } from './idempotence.js';
import { editStream, NO_SUCH_KEY, replyEntries, replyId, streamOf, syntaxError } from './lookups-and-replies.js';
import { TrimOptions } from './trimming.js';

const DASH = 0x2d;
const ASTERISK = 0x2a;

/** Whether the argument is `ms-*`. */
function lacksSeq(argv: Argv, index: number): boolean {
  const { buffer } = argv;
  const end = argv.end(index);
  return buffer[end - 1] === ASTERISK && buffer.indexOf(DASH, argv.start(index)) === end - 2;
}

/** Undefined for `*`. */
function requestedId(argv: Argv, index: number): StreamId | undefined {
  if (argv.is(index, '*')) return undefined;
  return validId(parseId(argv.buffer, argv.start(index), argv.end(index) - (lacksSeq(argv, index) ? 2 : 0), 0));
}

/** The stream's last id is replicated, so ids go on rising whatever this leader's clock says. */
function newId({ argv, nowMs }: Call, index: number, requested: StreamId | undefined, lastId: StreamId): StreamId {
  if (typeof lastId.ms === 'bigint' && compareIds(lastId, MAX_ID) === 0)
    throw new CommandError('ERR The stream has exhausted the last possible ID, unable to add more items');
  if (!requested) return nowMs > lastId.ms ? { ms: nowMs, seq: 0 } : idAfter(lastId)!;
  const id = requested.ms === lastId.ms && lacksSeq(argv, index) ? idAfter(lastId)! : requested;
  if (id.ms !== requested.ms || compareIds(id, lastId) <= 0)
    throw new CommandError('ERR The ID specified in XADD is equal or smaller than the target stream top item');
  return id;
}

function checkEntrySize(argv: Argv, from: number): void {
  let bytes = 0;
  for (let i = from; i < argv.count; i++) bytes += argv.length(i);
  if (bytes > MAX_STRING_BYTES) throw new CommandError('ERR Elements are too large to be stored');
}

/** Without this, each script that adds an entry would have the last page copied. */
function expectAdd(undo: UndoLog, stream: Stream, id: StreamId): void {
  const { lastId, entriesAdded } = stream;
  undo.expectEdit(stream, (value) => {
    value.entries.delete(value.entries.find(id)!);
    value.lastId = lastId;
    value.entriesAdded = entriesAdded;
  });
}

function addEntry(call: Call, stream: Stream, id: StreamId, from: number, trim: TrimOptions): void {
  const { argv, store, keyRef } = call;
  if (!keyRef.exists) store.putLarge(keyRef, STREAM, stream, NO_DEADLINE);
  if (store.undo) expectAdd(store.undo, stream, id);
  editStream(call, () => stream.add(id, argv, from, call.settings));
  const trimming = trim.trim(call, stream) > 0 ? trim.effectOn(stream) : undefined;
  const effect = call.logInstead('XADD', keyRef, (trimming?.length ?? 0) + 1 + argv.count - from);
  if (trimming) for (const text of trimming) effect?.text(text);
  effect?.bytes(ID_TEXT, 0, formatId(id));
  effect?.argumentsAfter(argv, from - 1);
  call.notify('t', 'xadd', keyRef);
  if (trimming) call.notify('t', 'xtrim', keyRef);
}

/** The options of `XADD`. */
class AddOptions {
  readonly trim = new TrimOptions();
  mayCreate = true;
  /** Where `IDMP` or `IDMPAUTO` is, or 0. */
  senderIndex = 0;
  idIndex = 2;

  constructor(argv: Argv) {
    while (this.idIndex < argv.count && !argv.is(this.idIndex, '*')) {
      const next = this.#read(argv, this.idIndex);
      if (next === this.idIndex) return;
      this.idIndex = next;
    }
  }

  #read(argv: Argv, index: number): number {
    if (argv.is(index, 'nomkstream')) {
      this.mayCreate = false;
      return index + 1;
    }
    const next = skipSenderOption(argv, index, this.senderIndex > 0);
    if (next === index) return this.trim.read(argv, index);
    this.senderIndex = index;
    return next;
  }
}

function xadd(call: Call): void {
  const { argv, reply } = call;
  const { trim, mayCreate, senderIndex, idIndex: index } = new AddOptions(argv);
  const requested = index < argv.count ? requestedId(argv, index) : undefined;
  if (requested && senderIndex > 0) throw syntaxError('IDMP/IDMPAUTO can be used only with auto-generated IDs');
  trim.check(call, false);
  const strings = argv.count - index - 1;
  if (strings < 2 || strings % 2 === 1) throw wrongArity('xadd');
  if (requested && compareIds(requested, MIN_ID) === 0 && !lacksSeq(argv, index))
    throw new CommandError('ERR The ID specified in XADD must be greater than 0-0');
  const sender = senderIndex > 0 ? senderAt(call, senderIndex, index + 1) : undefined;
  const stream = streamOf(call, call.forWrite(1)) ?? (mayCreate ? new Stream() : undefined);
  if (!stream) {
    reply.nil();
    return;
  }
  const known = sender && earlierId(call, stream, sender);
  if (known) {
    replyId(reply, known);
    countDuplicate(call, stream);
    return;
  }
  const id = newId(call, index, requested, stream.lastId);
  checkEntrySize(argv, index + 1);
  if (call.mode !== 'replay') replyId(reply, id);
  addEntry(call, stream, id, index + 1, trim);
  if (sender) addReceipt(call, stream, sender, id);
}

function xtrim(call: Call): void {
  const { argv, keyRef } = call;
  const trim = new TrimOptions();
  for (let index = 2; index < argv.count; ) {
    const next = trim.read(argv, index);
    if (next === index) throw new CommandError(SYNTAX_ERROR);
    index = next;
  }
  trim.check(call, true);
  const stream = streamOf(call, call.forWrite(1));
  const count = stream ? trim.trim(call, stream) : 0;
  if (stream && count > 0) {
    const trimming = trim.effectOn(stream);
    const effect = call.logInstead('XTRIM', keyRef, trimming.length);
    for (const text of trimming) effect?.text(text);
    call.notify('t', 'xtrim', keyRef);
  }
  call.reply.integer(count);
}

function xdel(call: Call): void {
  const stream = streamOf(call, call.forWrite(1));
  const ids = stream ? idsFrom(call.argv, 2) : [];
  let count = 0;
  call.expectWork(2 * ids.length);
  if (stream && ids.some((id) => stream.entries.find(id))) {
    editStream(call, () => {
      for (const id of ids) count += Number(stream.delete(id));
    });
    call.notify('t', 'xdel', call.keyRef);
  }
  call.reply.integer(count);
}

function readCounters(argv: Argv, lastId: StreamId): { entriesAdded: Int64 | undefined; maxDeletedId: StreamId } {
  let entriesAdded: Int64 | undefined;
  let maxDeletedId = MIN_ID;
  for (let i = 3; i < argv.count; i += 2) {
    const option = i + 1 < argv.count ? argv.keyword(i) : undefined;
    if (option === 'entriesadded') {
      entriesAdded = argv.int64(i + 1);
      if (entriesAdded < 0) throw new CommandError('ERR entries_added must be positive');
    } else if (option === 'maxdeletedid') {
      maxDeletedId = idAt(argv, i + 1);
      if (compareIds(lastId, maxDeletedId) < 0)
        throw new CommandError('ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id');
    } else throw new CommandError(SYNTAX_ERROR);
  }
  return { entriesAdded, maxDeletedId };
}

function xsetid(call: Call): void {
  const lastId = idAt(call.argv, 2);
  const { entriesAdded, maxDeletedId } = readCounters(call.argv, lastId);
  const stream = streamOf(call, call.forWrite(1));
  if (!stream) throw new CommandError(NO_SUCH_KEY);
  // The first release allowed this, and so its logs may hold it.
  if (call.mode !== 'replay' && compareIds(lastId, stream.maxDeletedId) < 0)
    throw new CommandError('ERR The ID specified in XSETID is smaller than current max_deleted_entry_id');
  if (compareIds(lastId, stream.entries.topId) < 0)
    throw new CommandError('ERR The ID specified in XSETID is smaller than the target stream top item');
  if (entriesAdded !== undefined && entriesAdded < stream.entries.length)
    throw new CommandError('ERR The entries_added specified in XSETID is smaller than the target stream length');
  editStream(call, () => {
    stream.lastId = lastId;
    stream.entriesAdded = entriesAdded ?? stream.entriesAdded;
    if (compareIds(maxDeletedId, MIN_ID) > 0) stream.maxDeletedId = maxDeletedId;
  });
  if (entriesAdded !== undefined) capReadCounts(call, stream, [...stream.groups.values()]);
  call.notify('t', 'xsetid', call.keyRef);
  call.reply.ok();
}

function range(call: Call, isReversed: boolean): void {
  const { argv, reply } = call;
  const low = rangeBoundAt(argv, isReversed ? 3 : 2, 'start');
  const high = rangeBoundAt(argv, isReversed ? 2 : 3, 'end');
  let count = Infinity;
  for (let i = 4; i < argv.count; i += 2) {
    if (!argv.is(i, 'count') || i + 1 === argv.count) throw new CommandError(SYNTAX_ERROR);
    count = argv.integer(i + 1);
  }
  const stream = streamOf(call, call.forRead(1));
  if (!stream) reply.array(0);
  else if (count <= 0) reply.nilArray();
  else replyEntries(call, stream.entries.range(low, high, isReversed), count);
}

function ranging(name: string, isReversed: boolean, summary: string) {
  return { ...readsKey, name, arity: -4, summary, run: (call: Call) => range(call, isReversed) };
}

export const streamEntryCommands = family('stream', [
  {
    ...updatesKeyFast,
    name: 'xadd',
    arity: -5,
    tips: ['nondeterministic_output'],
    summary: 'Adds an entry to the end of a stream, and trims the stream if asked.',
    run: xadd,
  },
  {
    ...deletesMembers,
    name: 'xtrim',
    arity: -4,
    tips: ['nondeterministic_output'],
    summary: "Deletes a stream's oldest entries, down to a length or up to an id.",
    run: xtrim,
  },
  { ...deletesMembersFast, name: 'xdel', arity: -3, summary: 'Deletes entries by their ids.', run: xdel },
  {
    ...updatesKeyFast,
    name: 'xsetid',
    arity: -3,
    summary: "Sets a stream's last id, and its counters if given.",
    run: xsetid,
  },
  {
    ...measuresKey,
    name: 'xlen',
    arity: 2,
    summary: "Counts a stream's entries.",
    run: (call) => call.reply.integer(streamOf(call, call.forRead(1))?.entries.length ?? 0),
  },
  ranging('xrange', false, 'Returns the entries between two ids, oldest first.'),
  ranging('xrevrange', true, 'Returns the entries between two ids, newest first.'),
]);
