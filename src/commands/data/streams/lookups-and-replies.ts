import type { KeyRef } from '../../../keyspace/key-ref.js';
import { STREAM } from '../../../keyspace/record.js';
import type { ConsumerGroup } from '../../../keyspace/streams/consumer-group.js';
import type { EntryCursor } from '../../../keyspace/streams/entry-cursor.js';
import type { PageEntry } from '../../../keyspace/streams/entry-page.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import type { ReplyWriter } from '../../../protocol/reply-writer.js';
import { formatId, ID_TEXT, type StreamId } from '../../../protocol/stream-id.js';
import type { Call } from '../../call.js';

export const NO_SUCH_KEY = 'ERR no such key';
const MAX_QUOTED_BYTES = 1024;

/** Undefined if the key does not exist. Throws if it has another type. */
export function streamOf(call: Call, keyRef: KeyRef): Stream | undefined {
  return call.expectType(keyRef, STREAM).large as Stream | undefined;
}

/** Changes a group of the stream at `call.keyRef`. Views of the group from before are stale afterwards. */
export function editGroup(call: Call, name: string, change: (group: ConsumerGroup) => void): void {
  editStream(call, () => (call.keyRef.large as Stream).groups.edit(name, change), name);
}

/** Changes the stream at `call.keyRef`, and none of its groups but the one that is named. */
export function editStream({ store, keyRef, listener }: Call, edit: () => void, groupName?: string): void {
  store.editLarge(keyRef, edit);
  listener?.onStreamEdit?.(keyRef, groupName);
}

export function syntaxError(cause: string): CommandError {
  return new CommandError(`${SYNTAX_ERROR}, ${cause}`);
}

export function quoted(argv: Argv, index: number): string {
  return `'${argv.excerpt(index, MAX_QUOTED_BYTES)}'`;
}

export function noKeyOrGroup(argv: Argv, keyIndex: number, groupIndex: number, where = ''): CommandError {
  return new CommandError(
    `NOGROUP No such key ${quoted(argv, keyIndex)} or consumer group ${quoted(argv, groupIndex)}${where}`,
  );
}

/** For `command key group …`. Throws unless both exist. */
export function streamAndGroup(call: Call, keyRef: KeyRef): { stream: Stream; group: ConsumerGroup } {
  const stream = streamOf(call, keyRef);
  const group = stream?.groups.get(call.argv.text(2));
  if (!stream || !group) throw noKeyOrGroup(call.argv, 1, 2);
  return { stream, group };
}

/** For `command subcommand key group …`. Throws unless the group exists. */
export function namedGroup(argv: Argv, stream: Stream): ConsumerGroup {
  const group = stream.groups.get(argv.text(3));
  if (group) return group;
  throw new CommandError(`NOGROUP No such consumer group ${quoted(argv, 3)} for key name ${quoted(argv, 2)}`);
}

export function replyId(reply: ReplyWriter, id: StreamId): void {
  reply.bulk(ID_TEXT, 0, formatId(id));
}

/** The caller adds `moreElements` to its array. */
export function replyEntry(call: Call, entry: PageEntry, moreElements = 0): void {
  const { reply } = call;
  call.expectWork(entry.stringCount);
  call.expectBytes(entry.end - entry.at);
  reply.array(2 + moreElements);
  replyId(reply, entry);
  reply.array(entry.stringCount);
  entry.visitStrings(reply);
}

/** Replies with an array of the cursor's next entries. */
export function replyEntries(call: Call, cursor: EntryCursor, maxCount: number): void {
  const start = call.reply.length;
  let count = 0;
  for (; count < maxCount && cursor.next(); count++) replyEntry(call, cursor);
  call.reply.arrayFrom(start, count);
}
