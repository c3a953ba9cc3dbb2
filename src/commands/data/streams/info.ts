import type { Footprint } from '../../../keyspace/large-value.js';
import {
  type Consumer,
  type ConsumerGroup,
  deliveredMsOf,
  deliveryCountOf,
  NEVER_ACTIVE,
  UNKNOWN_COUNT,
} from '../../../keyspace/streams/consumer-group.js';
import { ReadCounter } from '../../../keyspace/streams/read-counter.js';
import type { SharedMap } from '../../../keyspace/streams/shared-map.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import { CommandError } from '../../../protocol/errors.js';
import type { ReplyFields } from '../../../protocol/reply-writer.js';
import { formatId, ID_TEXT, MAX_ID, MIN_ID, type StreamId } from '../../../protocol/stream-id.js';
import { subcommandSyntaxError } from '../../arguments.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { NO_SUCH_KEY, namedGroup, replyEntries, replyEntry, streamOf } from './lookups-and-replies.js';

const DEFAULT_FULL_COUNT = 10;

function idText(id: StreamId): string {
  return ID_TEXT.toString('latin1', 0, formatId(id));
}

function replyEach<V extends Footprint>(
  call: Call,
  named: SharedMap<string, V>,
  fieldsOf: (value: V) => ReplyFields,
): void {
  call.expectWork(named.size);
  call.reply.array(named.size);
  for (const value of named.values()) call.reply.value(fieldsOf(value));
}

function existingStream(call: Call): Stream {
  const stream = streamOf(call, call.forRead(2));
  if (!stream) throw new CommandError(NO_SUCH_KEY);
  return stream;
}

function progressOf(stream: Stream, group: ConsumerGroup): ReplyFields {
  return {
    'last-delivered-id': idText(group.lastId),
    'entries-read': group.entriesRead === UNKNOWN_COUNT ? undefined : group.entriesRead,
    lag: new ReadCounter(stream).lagOf(group),
  };
}

/** The pending list of one consumer, or else of the group. */
function pendingOf(call: Call, group: ConsumerGroup, consumer: Consumer | undefined, maxCount: number): ReplyFields {
  const { reply } = call;
  const table = consumer?.pendingIds ?? group.pending;
  const count = Math.min(table.size, maxCount);
  const pending = (): void => {
    call.expectWork(count);
    reply.array(count);
    for (let row = table.seek(MIN_ID), left = count; row && left > 0; row = row.next(), left--) {
      const details = consumer ? group.pending.get(row.id)! : row;
      const owner = consumer ? [] : [group.consumerNameOf(details)];
      reply.value([idText(row.id), ...owner, deliveredMsOf(details), deliveryCountOf(details)]);
    }
  };
  return { 'pel-count': table.size, ...(consumer ? {} : { 'nacked-count': group.releasedCount }), pending };
}

function fullContents(call: Call, stream: Stream, maxCount: number): ReplyFields {
  const groupFields = (group: ConsumerGroup): ReplyFields => ({
    name: group.name,
    ...progressOf(stream, group),
    ...pendingOf(call, group, undefined, maxCount),
    consumers: () =>
      replyEach(call, group.consumers, (consumer) => ({
        name: consumer.name,
        'seen-time': consumer.seenMs,
        'active-time': consumer.activeMs,
        ...pendingOf(call, group, consumer, maxCount),
      })),
  });
  return {
    entries: () => replyEntries(call, stream.entries.range(MIN_ID, MAX_ID), maxCount),
    groups: () => replyEach(call, stream.groups, groupFields),
  };
}

function briefContents(call: Call, { entries, groups }: Stream): ReplyFields {
  const edge = (isLast: boolean): ReplyFields[string] => {
    const cursor = entries.range(MIN_ID, MAX_ID, isLast);
    return cursor.next() ? () => replyEntry(call, cursor) : undefined;
  };
  return { groups: groups.size, 'first-entry': edge(false), 'last-entry': edge(true) };
}

function producerFields({ settings }: Call, { producers }: Stream): ReplyFields {
  return {
    'idmp-duration': producers?.durationSeconds ?? settings.streamIdmpDuration,
    'idmp-maxsize': producers?.maxReceipts ?? settings.streamIdmpMaxsize,
    'pids-tracked': producers?.byName.size ?? 0,
    'iids-tracked': producers?.receiptCount ?? 0,
    'iids-added': producers?.addedCount ?? 0,
    'iids-duplicates': producers?.duplicateCount ?? 0,
  };
}

function describeStream(call: Call): void {
  const { argv } = call;
  const stream = existingStream(call);
  const { entries } = stream;
  const hasCount = argv.count === 6 && argv.is(4, 'count');
  const isFull = (argv.count === 4 || hasCount) && argv.is(3, 'full');
  if (argv.count > 3 && !isFull) throw subcommandSyntaxError(argv);
  const count = hasCount ? argv.integer(5) : -1;
  call.reply.value({
    length: entries.length,
    'radix-tree-keys': entries.pages.size,
    'radix-tree-nodes': entries.pages.nodeCount,
    'last-generated-id': idText(stream.lastId),
    'max-deleted-entry-id': idText(stream.maxDeletedId),
    'entries-added': stream.entriesAdded,
    'recorded-first-entry-id': idText(entries.firstId),
    ...producerFields(call, stream),
    ...(isFull
      ? fullContents(call, stream, count < 0 ? DEFAULT_FULL_COUNT : count || Infinity)
      : briefContents(call, stream)),
  });
}

function describeGroups(call: Call): void {
  const stream = existingStream(call);
  replyEach(call, stream.groups, (group) => ({
    name: group.name,
    consumers: group.consumers.size,
    pending: group.pending.size,
    ...progressOf(stream, group),
  }));
}

function describeConsumers(call: Call): void {
  replyEach(call, namedGroup(call.argv, existingStream(call)).consumers, ({ name, pendingIds, seenMs, activeMs }) => ({
    name,
    pending: pendingIds.size,
    idle: Math.max(0, call.nowMs - seenMs),
    inactive: activeMs === NEVER_ACTIVE ? NEVER_ACTIVE : Math.max(0, call.nowMs - activeMs),
  }));
}

const reading = { flags: ['readonly'], keys: [keyAt(2, 'RO', 'access')] } as const;

export const streamInfoCommands = family('stream', [
  {
    ...reading,
    name: 'xinfo|stream',
    arity: -3,
    summary: 'Describes a stream, and with FULL its entries, groups and pending lists too.',
    run: describeStream,
  },
  {
    ...reading,
    name: 'xinfo|groups',
    arity: 3,
    summary: "Lists a stream's groups, with how far each has read.",
    run: describeGroups,
  },
  {
    ...reading,
    name: 'xinfo|consumers',
    arity: 4,
    tips: ['nondeterministic_output'],
    summary: "Lists a group's consumers, with how long each has been idle.",
    run: describeConsumers,
  },
]);
