import assert from 'node:assert/strict';
import fc from 'fast-check';
import { bitmapRequests, hyperLogLogRequests } from '../../support/generators/bit-requests.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { listRequests, sortPatternRequests, sortRequests } from '../../support/generators/list-requests.js';
import {
  conditionalRequests,
  databaseRequests,
  floatRequests,
  globRequests,
  lcsRequests,
  stringRequests,
  valkeyRequests,
} from '../../support/generators/requests.js';
import { commands, DataNode, drain, referenceCommands, restored } from '../../support/nodes/data-node.js';
import { comparablePair } from '../../support/redis/comparable-replies.js';
import { withKnownDifferences } from '../../support/redis/known-differences.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';
import { REDIS, VALKEY } from '../../support/redis/servers.js';

const FIXED_REQUESTS = `
  nothing | nothing a b | nothing ${'x'.repeat(200)} y | object | object nothing | object freq | command nothing
  RANDOMKEY | SET k 12 | RANDOMKEY | OBJECT ENCODING k | APPEND k 3 | OBJECT ENCODING k | INCR k | OBJECT ENCODING k
  SET k 012 | OBJECT ENCODING k | SET k ${'x'.repeat(32)} | OBJECT ENCODING k | SET k ${'x'.repeat(45)}
  OBJECT ENCODING k | OBJECT REFCOUNT k | OBJECT FREQ k | OBJECT IDLETIME absent | OBJECT ENCODING absent
  CLUSTER COUNTKEYSINSLOT 7629 | CLUSTER COUNTKEYSINSLOT 0 | CLUSTER COUNTKEYSINSLOT 16384 | CLUSTER COUNTKEYSINSLOT x
  CLUSTER GETKEYSINSLOT 7629 5 | CLUSTER GETKEYSINSLOT 7629 0 | CLUSTER GETKEYSINSLOT 1 -1 | CLUSTER GETKEYSINSLOT -1 1
  SCAN 18446744073709551616 | SCAN 1x | SCAN 0 COUNT | SCAN 0 COUNT 9223372036854775807 | SETRANGE k 536870912 x
  EXPIRE k 9223372036854775 | PEXPIRE k 9223372036854775807 | SET k v PX 9223372036854775807
  PEXPIREAT k 9223372036854775807 | PEXPIRETIME k | FLUSHALL x | FLUSHDB SYNC ASYNC | FLUSHDB async | DBSIZE
  COMMAND INFO nothing | COMMAND DOCS nothing | COMMAND GETKEYS MSET a 1 b 2 | COMMAND GETKEYS MSET a 1 b
  COMMAND GETKEYS GET a b | COMMAND GETKEYS nothing a | COMMAND GETKEYS KEYS a | COMMAND GETKEYS OBJECT FREQ a
  COMMAND GETKEYS OBJECT nothing | COMMAND GETKEYSANDFLAGS SET a b | COMMAND GETKEYSANDFLAGS SET a b get
  COMMAND GETKEYSANDFLAGS SET a b IFEQ c | COMMAND GETKEYSANDFLAGS SET a b ifdne c GET | COMMAND GETKEYS GET
  COMMAND GETKEYSANDFLAGS DELEX a | COMMAND GETKEYSANDFLAGS DELEX a IFNE b | COMMAND GETKEYS PFMERGE a
  COMMAND GETKEYSANDFLAGS MSETEX 2 a 1 b 2 NX | COMMAND GETKEYS MSETEX 1 a 1 EX 9 | COMMAND GETKEYS MSETEX 3 a 1 b 2
  COMMAND GETKEYSANDFLAGS SORT a BY b* GET store STORE c | RPUSH l a | OBJECT ENCODING l
  COMMAND GETKEYSANDFLAGS RENAME a b | COMMAND GETKEYSANDFLAGS LCS a b LEN | COMMAND LIST x | COMMAND LIST FILTERBY x y
  COMMAND LIST FILTERBY MODULE x | COMMAND LIST FILTERBY ACLCAT String | COMMAND LIST FILTERBY PATTERN OBJ*`
  .trim()
  .split(/\s*(?: \| |\n)\s*/)
  .map((line) => line.split(' '));

const comparingWith =
  (askRedis, commands, hasEverySlot = false) =>
  async (protocol, requests, settings = {}) => {
    const node = new DataNode(settings);
    node.nowMs = Date.now();
    node.executor.hasEverySlot = () => hasEverySlot;
    node.commands = commands;
    node.reply.protocol = protocol;
    const replies = (await askRedis([['HELLO', protocol], ['FLUSHALL'], ...requests])).slice(2);
    for (const [i, args] of requests.entries()) {
      const reply = node.send(args);
      const [ours, theirs] = comparablePair(args, reply, withKnownDifferences(args, reply, replies[i]));
      assert.deepEqual({ args, reply: ours }, { args, reply: theirs });
    }
    const digest = node.keyspace.digest();
    assert.equal(node.replica().keyspace.digest(), digest);
    assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.digest(), digest);
  };

describe('data commands beside valkey-server', () => {
  const assertSameReplies = comparingWith(useReferenceRedis(VALKEY), commands);

  it('agree on DELIFEQ, as do a replica and a snapshot', async () => {
    await fc.assert(fc.asyncProperty(fc.constantFrom(2, 3), valkeyRequests, assertSameReplies), fuzzOptions(20));
    for (const protocol of [2, 3]) await assertSameReplies(protocol, [['COMMAND', 'INFO', 'delifeq']]);
  });
});

describe('data commands with sharding no, beside a redis-server that is no cluster', () => {
  const assertSameReplies = comparingWith(useReferenceRedis(REDIS, { isCluster: false }), referenceCommands, true);

  for (const [subject, arbitrary] of Object.entries({ 'MOVE and COPY': databaseRequests, sorting: sortRequests })) {
    it(`agree on ${subject}, as do a replica and a snapshot`, () =>
      fc.assert(fc.asyncProperty(fc.constantFrom(2, 3), arbitrary, assertSameReplies), fuzzOptions(20)));
  }
});

describe('data commands beside redis-server', () => {
  const askRedis = useReferenceRedis();

  const assertSameReplies = comparingWith(askRedis, referenceCommands);

  for (const [subject, arbitrary, runs, settings] of [
    ['any commands', stringRequests, 300],
    ['conditions and bounds', conditionalRequests, 100],
    ['float arithmetic', floatRequests, 60],
    ['common subsequences', lcsRequests, 100],
    ['glob patterns', globRequests, 60],
    ['bitmaps', bitmapRequests, 150],
    ['HyperLogLogs', hyperLogLogRequests, 30],
    ['lists', listRequests, 100],
    ['large lists', listRequests, 100, { listMaxListpackSize: 1 }],
    ['sorting', sortRequests, 80],
    ['sorting by patterns', sortPatternRequests, 60],
    [
      'sorting large values',
      sortRequests,
      80,
      { listMaxListpackSize: 1, setMaxIntsetEntries: 0, zsetMaxListpackEntries: 0 },
    ],
  ]) {
    it(`agree on ${subject}, as do a replica and a snapshot`, async function () {
      const options = fuzzOptions(runs);
      this.timeout(this.timeout() + 200 * options.numRuns);
      await fc.assert(
        fc.asyncProperty(fc.constantFrom(2, 3), arbitrary, fc.constant(settings), assertSameReplies),
        options,
      );
    });
  }

  for (const protocol of [2, 3]) {
    it(`agree on edge cases and introspection in RESP${protocol}`, () => assertSameReplies(protocol, FIXED_REQUESTS));

    it(`agree on COMMAND INFO in RESP${protocol}`, async () => {
      const node = new DataNode();
      node.reply.protocol = protocol;
      // Redis's DEBUG has no subcommands, and a container lists its own in no fixed order.
      const names = referenceCommands.all.map(({ name }) => name).filter((name) => !/^debug|^command$/.test(name));
      const requests = names.map((name) => ['COMMAND', 'INFO', name]);
      const replies = (await askRedis([['HELLO', protocol], ...requests])).slice(1);
      const withoutNotes = (reply) =>
        reply.replace(/(\*8|%4)\r\n\$5\r\nnotes\r\n.*\r\n.*\r\n/g, protocol === 2 ? '*6\r\n' : '%3\r\n');
      for (const [i, args] of requests.entries()) assert.equal(node.send(args), withoutNotes(replies[i]));
    });
  }

  it('agree on too few arguments', () => {
    const needy = referenceCommands.all.filter(({ name, arity }) => Math.abs(arity) > name.split('|').length);
    return assertSameReplies(
      2,
      needy.map(({ name }) => name.split('|')),
    );
  });
});
