// What the tests of both kinds of slot move share.
import assert from 'node:assert/strict';
import { slotOf, waitForCluster } from './processes.js';

/** Linked groups of these sizes, each with its leader first. The first group has every slot. */
export async function linkedGroups(nodes, sizes, options = {}) {
  const groups = await Promise.all(
    sizes.map((size, i) => nodes.group(size, { sharding: 'yes', 'slot-config': i === 0 ? '0:16383' : '', ...options })),
  );
  for (const [i, [leader]] of groups.entries()) {
    for (const [other] of groups.slice(0, i)) await leader.call('RAFT.SHARDGROUP', 'LINK', other.addr);
  }
  await waitForCluster(groups.flat());
  for (const node of groups.flat()) node.id = await node.call('CLUSTER', 'MYID');
  return groups;
}

let tags = 0;

/** A slot that no other test has used, and a function that names keys in it. */
export function freshSlot() {
  const tag = `{${tags++}}`;
  return { slot: slotOf(tag), key: (name) => `${tag}${name}` };
}

const MANY = Array.from({ length: 1000 }, (_, i) => i);
const EXPIRY_MS = 4_000_000_000_000;

/** By name: the command that makes a value and the one that reads it, each without its key. */
const VALUES = {
  string: [['SET', Buffer.from([0, 0xff, 13, 10])], ['GET']],
  empty: [['SET', ''], ['GET']],
  integer: [['INCRBY', -42], ['GET']],
  hyperloglog: [['PFADD', ...MANY], ['PFCOUNT']],
  'small list': [
    ['RPUSH', 'b', 'a'],
    ['LRANGE', 0, -1],
  ],
  'large list': [
    ['RPUSH', ...MANY],
    ['LRANGE', 0, -1],
  ],
  'small hash': [['HSET', 'f', 'v'], ['HGETALL']],
  'large hash': [
    ['HSET', ...MANY],
    ['HMGET', ...MANY],
  ],
  'small set': [['SADD', 'm'], ['SMEMBERS']],
  'large set': [['SADD', ...MANY], ['SORT']],
  'small sorted set': [
    ['ZADD', '-inf', 'a', 0.1, 'b'],
    ['ZRANGE', 0, -1, 'WITHSCORES'],
  ],
  'large sorted set': [
    ['ZADD', ...MANY],
    ['ZRANGE', 0, -1, 'WITHSCORES'],
  ],
};

/** Stores every type under a binary name, with a TTL and without. Gives the keys, and commands that read them whole. */
export async function storeEveryType(client, key) {
  const [keys, writes, reads] = [[], [], []];
  for (const [type, [[write, ...value], [read, ...range]]] of Object.entries(VALUES)) {
    for (const expires of [false, true]) {
      const name = Buffer.from(key(`${type}\0\xff${expires}`), 'latin1');
      keys.push(name);
      writes.push([write, name, ...value], ...(expires ? [['PEXPIREAT', name, EXPIRY_MS + keys.length]] : []));
      reads.push([read, name, ...range], ['TYPE', name], ['PEXPIRETIME', name]);
    }
  }
  const replies = await client.pipeline([...writes, ...reads]);
  assert.deepEqual(
    replies.filter((reply) => reply instanceof Error),
    [],
  );
  return { keys, reads, expected: replies.slice(writes.length) };
}
