import assert from 'node:assert/strict';
import fc from 'fast-check';
import { KeyFollowers } from '#src/keyspace/key-followers.js';
import { Cells } from '#src/memory/cells.js';
import { Holder } from '#src/memory/name-table.js';
import { bitmapRequests, hyperLogLogRequests } from '../../support/generators/bit-requests.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mixedRequests } from '../../support/generators/hash-set-requests.js';
import { listRequests, sortPatternRequests, sortRequests } from '../../support/generators/list-requests.js';
import { KEYS, request } from '../../support/generators/requests.js';
import { geoRequests, sortedSetRequests } from '../../support/generators/sorted-set-requests.js';
import { DataNode } from '../../support/nodes/data-node.js';
import { setsOverdueString } from '../../support/redis/known-differences.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';

/** Writes that may leave their key as it was. */
const IDLE_WRITES = `
  RPUSH k a b | LTRIM k 0 -1 | LSET k 0 a | LPOP k 0 | LREM k 0 x | LINSERT k AFTER x y | RENAME k k | RPUSH one a
  LMOVE one one LEFT LEFT | DEL k | LTRIM k 0 -1 | SET k 1 | SET k 1 | APPEND k  | SETRANGE k 0  | SETRANGE k 0 1
  INCRBY k 0 | INCRBYFLOAT k 0 | SETBIT k 0 0 | BITFIELD k SET u1 0 0 | BITFIELD k INCRBY u1 0 0 | GETEX k PERSIST
  PERSIST k | PEXPIREAT k 9000000000000 | PEXPIREAT k 9000000000000 | GETEX k PXAT 9000000000000 | DEL k
  HSET k f 1 | HSET k f 1 | HINCRBY k f 0 | HINCRBYFLOAT k f 0 | HSETNX k f 2 | HDEL k x | DEL k
  SADD k a | SADD k a | SMOVE k k a | SPOP k 0 | SUNIONSTORE k k | SADD j a | SMOVE j k a | SINTERSTORE j j | DEL k
  ZADD k 1 a | ZADD k 1 a | ZINCRBY k 0 a | ZPOPMIN k 0 | ZREMRANGEBYRANK k 5 6 | ZRANGESTORE k k 0 -1 | DEL k
  PFADD k a | PFADD k a | PFMERGE k | PFMERGE k k | DEL k | SORT k STORE k | BITOP NOT k k`
  .trim()
  .split(/ \| |\n */)
  .map((line) => line.split(' ').map((word) => word.replace(/^(k|j|one)$/, '{t}$1')));

/**
 * Chance picks differ, `WATCH` sees a flush by the key's absence, and only Redis's `PFCOUNT` writes a cache. Redis
 * tells no watcher when `PFDEBUG` changes a string, or when a `BITFIELD` that fails grows one. We do.
 */
const isComparable = ([name, ...args]) =>
  !setsOverdueString([name, ...args]) &&
  !/^(SPOP|FLUSH|PFCOUNT|PFDEBUG)/.test(name) &&
  !args.some((arg) => /^fail$/i.test(arg));

describe('writes that abort a WATCH, beside redis-server', () => {
  const askRedis = useReferenceRedis();

  async function assertSameAborts(requests) {
    const node = new DataNode();
    node.nowMs = Date.now();
    node.executor.hasEverySlot = () => false;
    const cells = new Cells();
    const checks = [];
    for (const args of requests) {
      const keys = [...new Set(args.slice(1).map(String))].filter((arg) => arg.startsWith('{t}'));
      let isWritten = false;
      const followers = new KeyFollowers(
        cells,
        () => {},
        () => {
          isWritten = true;
        },
      );
      const holder = new Holder(node);
      for (const key of keys) followers.follow(node.keyspace, holder, 0, Buffer.from(key, 'latin1'));
      node.send(args);
      followers.removeAll(holder);
      // A SET may store a key that is overdue already, whose expiry must not count against the next command.
      const lookup = ['EXISTS', ...KEYS];
      node.send(lookup);
      checks.push({ args, isWritten, script: [['WATCH', '{t}unused', ...keys], args, ['MULTI'], ['EXEC'], lookup] });
    }
    const [, ...replies] = await askRedis([['FLUSHALL'], ...checks.flatMap(({ script }) => script)]);
    const differing = checks.filter(({ isWritten }, i) => isWritten !== (replies[5 * i + 3] === '*-1\r\n'));
    assert.deepEqual(
      differing.map(({ args, isWritten }) => `${args.join(' ')}: ${isWritten ? 'aborts' : 'does not abort'}`),
      [],
    );
  }

  it('are the same among those that change nothing', () => assertSameAborts(IDLE_WRITES));

  for (const [subject, scripts, runs] of [
    ['strings and keys', fc.array(request, { maxLength: 60, size: 'max' }), 30],
    ['bitmaps', bitmapRequests, 20],
    ['HyperLogLogs', hyperLogLogRequests, 5],
    ['lists', listRequests, 20],
    ['sorting', sortRequests, 10],
    ['sorting by patterns', sortPatternRequests, 5],
    ['hashes and sets', mixedRequests, 20],
    ['sorted sets', sortedSetRequests, 20],
    ['places', geoRequests, 10],
  ]) {
    it(`are the same for ${subject}`, async function () {
      const options = fuzzOptions(runs);
      this.timeout(this.timeout() + 200 * options.numRuns);
      const property = fc.asyncProperty(scripts, (requests) => assertSameAborts(requests.filter(isComparable)));
      await fc.assert(property, options);
    });
  }
});
