import type { Entry } from '../../keyspace/entry.js';
import { hashFields } from '../../keyspace/hash-value.js';
import { listLength, listMembers } from '../../keyspace/lists/list-reading.js';
import { setMembers } from '../../keyspace/set-value.js';
import { forEachScored, readSortedSet } from '../../keyspace/sorted-sets/sorted-set-value.js';
import type { Stream } from '../../keyspace/streams/stream.js';
import { stringBytes, stringLength, stringPieces } from '../../keyspace/string-value.js';
import { HASH, LIST, SET, SORTED_SET, STREAM, STRING } from '../../keyspace/value-types.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { TYPE } from '../../rdb/format.js';
import { PayloadWriter } from '../../rdb/payload.js';
import type { Call } from '../call.js';
import { dumpStream } from './streams/dumped-stream.js';

function dumpString(entry: Entry): PayloadWriter {
  const out = new PayloadWriter(TYPE.string, MAX_MESSAGE_BYTES);
  const length = stringLength(entry);
  if (entry.large) out.stringOfPieces(length, stringPieces(entry, 0, length));
  else out.string(stringBytes(entry));
  return out;
}

function beginCollection(call: Call, type: number, size: number): PayloadWriter {
  call.expectWork(size);
  const out = new PayloadWriter(type, MAX_MESSAGE_BYTES);
  out.length(size);
  return out;
}

function dumpList(call: Call, entry: Entry): PayloadWriter {
  const out = beginCollection(call, TYPE.list, listLength(entry));
  for (const member of listMembers(entry)) out.string(member);
  return out;
}

function dumpPairs(call: Call, entry: Entry): PayloadWriter {
  const isHash = entry.type === HASH;
  const pairs = isHash ? hashFields(entry) : setMembers(entry);
  const out = beginCollection(call, isHash ? TYPE.hash : TYPE.set, pairs.size);
  pairs.forEach(({ bytes, keyStart, keyEnd, valueStart, valueEnd }) => {
    out.string(bytes, keyStart, keyEnd);
    if (isHash) out.string(bytes, valueStart, valueEnd);
  });
  return out;
}

function dumpSortedSet(call: Call, entry: Entry): PayloadWriter {
  const out = beginCollection(call, TYPE.sortedSet, readSortedSet(entry).size);
  forEachScored(entry, (bytes, start, end, score) => {
    out.string(bytes, start, end);
    out.score(score);
  });
  return out;
}

/** The payload for a key that exists. Throws RdbError if it would be too long for a reply. */
export function dumpValue(call: Call, entry: Entry): Buffer {
  call.expectBytes(call.store.usedBytesOf(entry));
  switch (entry.type) {
    case STRING:
      return dumpString(entry).finish();
    case LIST:
      return dumpList(call, entry).finish();
    case SET:
    case HASH:
      return dumpPairs(call, entry).finish();
    case SORTED_SET:
      return dumpSortedSet(call, entry).finish();
    case STREAM:
      return dumpStream(call, entry.large as Stream).finish();
    default:
      throw new Error(`the type ${entry.type} has no payload`);
  }
}
