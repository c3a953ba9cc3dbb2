// For each type, the commands that make one key of a few sizes, and one that counts its members.
import { DataNode } from '../nodes/data-node.js';

export const range = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const text = (i, bytes) => `member:${i}:`.padEnd(bytes, 'x');

export const TYPES = {
  string: { fill: (key, count, bytes) => [['SET', key, text(0, count * bytes)]], read: 'STRLEN' },
  list: { fill: (key, count, bytes) => [['RPUSH', key, ...range(count, (i) => text(i, bytes))]], read: 'LLEN' },
  set: { fill: (key, count, bytes) => [['SADD', key, ...range(count, (i) => text(i, bytes))]], read: 'SCARD' },
  hash: {
    fill: (key, count, bytes) => [['HSET', key, ...range(count, (i) => [`field${i}`, text(i, bytes)]).flat()]],
    read: 'HLEN',
  },
  'sorted set': {
    fill: (key, count, bytes) => [['ZADD', key, ...range(count, (i) => [(i * 7919) % 2003, text(i, bytes)]).flat()]],
    read: 'ZCARD',
  },
  stream: {
    fill: (key, count, bytes) => [
      ...range(count, (i) => ['XADD', key, `${i + 1}-0`, 'field', text(i, bytes)]),
      ['XGROUP', 'CREATE', key, 'group', 0],
      ['XREADGROUP', 'GROUP', 'group', 'consumer', 'STREAMS', key, '>'],
    ],
    read: 'XLEN',
  },
};

export const COLLECTIONS = Object.entries(TYPES).filter(([name]) => name !== 'string');

export function fill(node, type, key, count, bytes) {
  return type.fill(key, count, bytes).map((command) => node.run(...command));
}

export function nodeWith(type, keyCount, count, bytes, options) {
  const node = new DataNode(options);
  for (let i = 0; i < keyCount; i++) fill(node, type, `k${i}`, count, bytes);
  return node;
}
