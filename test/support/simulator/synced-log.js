// What a machine's log would hold after a power cut, read from its disk and not from the node.
import { framesIn } from '#raft/storage/journal-frame.js';
import { decodeMark } from '#raft/storage/log-mark.js';
import { decodeRecord } from '#raft/storage/log-record.js';
import { sublogNames } from '#raft/storage/sublogs.js';
import { JOURNAL_SHAPE } from './memory-disk.js';

const CHECKSUM_BYTES = 4;

function storedTermAt({ platter, sublogCount }, index) {
  const parts = sublogNames(sublogCount)
    .map((name) => platter.stores.get(name).synced.get(index))
    .filter(Boolean)
    .map(decodeRecord);
  const found = parts.reduce((set, { sublog }) => set | (1n << BigInt(sublog)), 0n);
  return parts.every(({ term, sublogSet }) => term === parts[0].term && sublogSet === found)
    ? parts[0]?.term
    : undefined;
}

function journaledTermAt({ platter: { files } }, index) {
  const { generation } = decodeMark(files.get('log-mark').syncedBytes.subarray(CHECKSUM_BYTES));
  if (generation === 0) return undefined;
  return framesIn(files.get('log-journal').syncedBytes, generation, JOURNAL_SHAPE.blockBytes)
    ?.flatMap(({ entries }) => entries)
    .find((entry) => entry.index === index)?.term;
}

/** The term of the entry at `index`, if all of it would outlast a power cut. */
export function syncedTermAt(machine, index) {
  return storedTermAt(machine, index) ?? journaledTermAt(machine, index);
}
