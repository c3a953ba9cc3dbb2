import { NO_DEADLINE } from '../../../keyspace/key-ref.js';
import { STREAM } from '../../../keyspace/record.js';
import { ConsumerGroup, UNKNOWN_COUNT } from '../../../keyspace/streams/consumer-group.js';
import { Stream } from '../../../keyspace/streams/stream.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError } from '../../../protocol/errors.js';
import type { Int64 } from '../../../protocol/int64.js';
import { subcommandSyntaxError } from '../../arguments.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { capReadCounts, Delivery } from './delivery.js';
import { boundAt, idAt } from './id-arguments.js';
import { editGroup, editStream, namedGroup, streamOf } from './lookups-and-replies.js';

const MAX_CREATE_ARGUMENTS = 8;
const MAX_SETID_ARGUMENTS = 7;

function readOptions(argv: Argv, isCreating: boolean): { makesStream: boolean; entriesRead: Int64 } {
  let makesStream = false;
  let entriesRead: Int64 = UNKNOWN_COUNT;
  for (let i = 5; i < argv.count; i++) {
    if (isCreating && argv.is(i, 'mkstream')) makesStream = true;
    else if (argv.is(i, 'entriesread') && i + 1 < argv.count) entriesRead = argv.int64(++i);
    else throw subcommandSyntaxError(argv);
    if (entriesRead < UNKNOWN_COUNT) throw new CommandError('ERR value for ENTRIESREAD must be positive or -1');
  }
  return { makesStream, entriesRead };
}

function existingStream(call: Call): Stream {
  const stream = streamOf(call, call.forWrite(2));
  if (stream) return stream;
  throw new CommandError(
    'ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM ' +
      'option to create an empty stream automatically.',
  );
}

function create(call: Call): void {
  const { argv, store, keyRef } = call;
  const { makesStream, entriesRead } = readOptions(argv, true);
  const stream = makesStream ? (streamOf(call, call.forWrite(2)) ?? new Stream()) : existingStream(call);
  if (argv.count > MAX_CREATE_ARGUMENTS) throw subcommandSyntaxError(argv);
  const lastId = argv.is(4, '$') ? stream.lastId : idAt(argv, 4);
  const name = argv.text(3);
  if (stream.groups.get(name)) throw new CommandError('BUSYGROUP Consumer Group name already exists');
  if (!keyRef.exists) store.putLarge(keyRef, STREAM, stream, NO_DEADLINE);
  editStream(call, () => stream.groups.adopt(name, new ConsumerGroup(name, lastId, entriesRead)), name);
  capReadCounts(call, stream, [stream.groups.get(name)!]);
  call.notify('t', 'xgroup-create', keyRef);
  call.reply.ok();
}

function setId(call: Call): void {
  const { argv } = call;
  const { entriesRead } = readOptions(argv, false);
  const stream = existingStream(call);
  const { name } = namedGroup(argv, stream);
  if (argv.count > MAX_SETID_ARGUMENTS) throw subcommandSyntaxError(argv);
  const lastId = argv.is(4, '$') ? stream.lastId : boundAt(argv, 4);
  editGroup(call, name, (group) => {
    group.lastId = lastId;
    group.entriesRead = entriesRead;
  });
  capReadCounts(call, stream, [stream.groups.get(name)!]);
  call.notify('t', 'xgroup-setid', call.keyRef);
  call.reply.ok();
}

function destroy(call: Call): void {
  const { groups } = existingStream(call);
  const group = groups.get(call.argv.text(3));
  if (group) {
    editStream(call, () => groups.delete(group.name), group.name);
    call.notify('t', 'xgroup-destroy', call.keyRef);
  }
  call.reply.integer(group ? 1 : 0);
}

function createConsumer(call: Call): void {
  const group = namedGroup(call.argv, existingStream(call));
  const name = call.argv.text(4);
  const isNew = !group.consumers.get(name);
  if (isNew) {
    const delivery = new Delivery(group, name, call.nowMs);
    delivery.see(call);
    delivery.commit(call);
  }
  call.reply.integer(Number(isNew));
}

function deleteConsumer(call: Call): void {
  const { name, consumers } = namedGroup(call.argv, existingStream(call));
  const consumer = consumers.get(call.argv.text(4));
  const pendingCount = consumer?.pendingIds.size ?? 0;
  if (consumer) {
    call.expectWork(pendingCount);
    editGroup(call, name, (group) => group.deleteConsumer(consumer));
    call.notify('t', 'xgroup-delconsumer', call.keyRef);
  }
  call.reply.integer(pendingCount);
}

const inserting = { flags: ['write', 'denyoom'], keys: [keyAt(2, 'RW', 'insert')] } as const;
const deleting = { flags: ['write'], keys: [keyAt(2, 'RW', 'delete')] } as const;

export const streamGroupCommands = family('stream', [
  {
    ...inserting,
    name: 'xgroup|create',
    arity: -5,
    summary: 'Creates a consumer group that reads after an id, and with MKSTREAM its stream too.',
    run: create,
  },
  {
    name: 'xgroup|setid',
    arity: -5,
    flags: ['write'],
    keys: [keyAt(2, 'RW', 'update')],
    summary: 'Sets the id after which a group reads next.',
    run: setId,
  },
  {
    ...deleting,
    name: 'xgroup|destroy',
    arity: 4,
    summary: 'Deletes a group, with its consumers and its pending list.',
    run: destroy,
  },
  {
    ...inserting,
    name: 'xgroup|createconsumer',
    arity: 5,
    summary: 'Adds a consumer to a group.',
    run: createConsumer,
  },
  {
    ...deleting,
    name: 'xgroup|delconsumer',
    arity: 5,
    summary: 'Deletes a consumer, and forgets and counts the entries that were pending for it.',
    run: deleteConsumer,
  },
]);
