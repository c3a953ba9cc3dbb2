// `XDELEX` and `XACKDEL`, which delete entries with regard to the groups that still refer to them.
import { NEWER_VALUES_LEVEL } from '../../../../shardgroups/feature-level.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import type { StreamId } from '../../../protocol/stream-id.js';
import { integerAtLeast } from '../../arguments.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { deletesMembersFast } from '../key-flags.js';
import { idsFrom } from './id-arguments.js';
import { editStream, streamOf } from './lookups-and-replies.js';
import { type References, referencesAt } from './trimming.js';

const NOT_FOUND = -1;
const DELETED = 1;
const STILL_AWAITED = 2;
/** The longest of these as a reply. */
const OUTCOME_BYTES = ':-1\r\n'.length;

interface Deletion {
  readonly references: References;
  readonly firstId: number;
  readonly idCount: number;
}

function readDeletion(argv: Argv, from: number): Deletion {
  let references: References | undefined;
  let firstId = 0;
  let idCount = 0;
  for (let i = from; i < argv.count; i++) {
    if (!references && referencesAt(argv, i)) references = referencesAt(argv, i);
    else if (argv.is(i, 'ids') && i + 1 < argv.count) {
      idCount = integerAtLeast(argv, i + 1, 1, 'ERR Number of IDs must be a positive integer');
      firstId = i + 2;
      i += 1 + idCount;
      if (i >= argv.count) throw new CommandError('ERR The `numids` parameter must match the number of arguments');
    } else throw new CommandError(SYNTAX_ERROR);
  }
  if (idCount === 0) throw new CommandError('ERR IDS option is required');
  return { references: references ?? 'keepref', firstId, idCount };
}

/** Reads the ids and begins the reply, which then has room for all that follows. Without a stream it is complete. */
function begin(call: Call, stream: Stream | undefined, { references, firstId, idCount }: Deletion): StreamId[] {
  const { argv, reply } = call;
  const ids = stream ? idsFrom(argv, firstId, firstId + idCount) : [];
  call.expectWork(idCount * (3 + (stream && references !== 'keepref' ? stream.groups.size : 0)));
  reply.array(idCount);
  reply.checkRoom(idCount * OUTCOME_BYTES);
  for (let i = 0; !stream && i < idCount; i++) reply.integer(NOT_FOUND);
  return ids;
}

/** Replies with each id's outcome. The stream counts as written only if `changes` holds for one. */
function deleteEach(
  call: Call,
  stream: Stream,
  ids: readonly StreamId[],
  changes: (id: StreamId) => unknown,
  outcomeOf: (id: StreamId) => number,
): void {
  const { length } = stream.entries;
  const run = (): void => {
    for (const id of ids) call.reply.integer(outcomeOf(id));
  };
  if (ids.some(changes)) editStream(call, run);
  else run();
  if (stream.entries.length < length) call.notify('t', 'xdel', call.keyRef);
}

function xdelex(call: Call): void {
  const stream = streamOf(call, call.forWrite(1));
  const deletion = readDeletion(call.argv, 2);
  const ids = begin(call, stream, deletion);
  if (!stream) return;
  const { references } = deletion;
  const isKept = (id: StreamId): boolean => references === 'acked' && stream.isAwaited(id);
  const changes = (id: StreamId): boolean =>
    stream.entries.find(id) ? !isKept(id) : references === 'delref' && stream.isPending(id);
  deleteEach(call, stream, ids, changes, (id) => {
    if (isKept(id)) return STILL_AWAITED;
    if (references === 'delref') stream.acknowledgeEverywhere([id]);
    return stream.delete(id) ? DELETED : NOT_FOUND;
  });
}

function xackdel(call: Call): void {
  const stream = streamOf(call, call.forRead(1));
  const deletion = readDeletion(call.argv, 3);
  const name = stream?.groups.get(call.argv.text(2))?.name;
  const ids = begin(call, name === undefined ? undefined : stream, deletion);
  if (!stream || name === undefined) return;
  const { references } = deletion;
  const isPending = (id: StreamId): boolean => stream.groups.get(name)!.pending.get(id) !== undefined;
  deleteEach(call, stream, ids, isPending, (id) => {
    if (!isPending(id)) return NOT_FOUND;
    stream.groups.edit(name, (group) => group.acknowledge(id));
    if (references === 'acked' && stream.isAwaited(id)) return STILL_AWAITED;
    if (references === 'delref') stream.acknowledgeEverywhere([id]);
    stream.delete(id);
    return DELETED;
  });
}

export const streamDeletionCommands = family('stream', [
  {
    ...deletesMembersFast,
    name: 'xdelex',
    arity: -5,
    featureLevel: NEWER_VALUES_LEVEL,
    summary: 'Deletes entries, if asked also from the pending lists, or only once every group is done with them.',
    run: xdelex,
  },
  {
    ...deletesMembersFast,
    name: 'xackdel',
    arity: -6,
    keys: [keyAt(1, 'RW', 'update', 'delete')],
    featureLevel: NEWER_VALUES_LEVEL,
    summary: "Takes entries off a group's pending list, and deletes them as XDELEX does.",
    run: xackdel,
  },
]);
