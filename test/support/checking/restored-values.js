// Reads back the key `k` after a RESTORE, whatever its type and encoding.
import assert from 'node:assert/strict';
import { SOUND_VALUES, sealed } from '../generators/rdb-payloads.js';
import { drain, restored } from '../nodes/data-node.js';

export const TINY = {
  hashMaxListpackEntries: 0,
  listMaxListpackSize: 1,
  setMaxIntsetEntries: 0,
  zsetMaxListpackEntries: 0,
};
export const PAYLOAD = sealed(SOUND_VALUES[0][1]);

export const READ_ALL = {
  string: ['MGET', 'k'],
  list: ['LRANGE', 'k', 0, -1],
  set: ['SMEMBERS', 'k'],
  hash: ['HGETALL', 'k'],
  zset: ['ZRANGE', 'k', 0, -1, 'WITHSCORES'],
};

/** The reply to `READ_ALL`, whatever the order of an unordered type and the spelling of a score. */
export function normalised(type, content) {
  if (type === 'set') return content.toSorted();
  if (type === 'hash')
    return content.flatMap((text, i) => (i % 2 ? [] : JSON.stringify([text, content[i + 1]]))).sort();
  return content.map((text, i) => (type === 'zset' && i % 2 ? Number(text.replace('inf', 'Infinity')) + 0 : text));
}

export function contentOf(node) {
  const type = node.run('TYPE', 'k');
  return normalised(type, node.run(...READ_ALL[type]));
}

export function assertReplicates(node) {
  const digest = node.keyspace.digest();
  assert.equal(node.replica({ ...TINY, protoMaxBulkLen: 1 }).keyspace.digest(), digest);
  assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.digest(), digest);
}
