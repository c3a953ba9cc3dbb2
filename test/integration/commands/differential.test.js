import assert from 'node:assert/strict';
import fc from 'fast-check';
import { bitmapRequests, hyperLogLogRequests } from '../../support/generators/bit-requests.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { listRequests, sortRequests } from '../../support/generators/list-requests.js';
import { floatRequests, globRequests, lcsRequests, stringRequests } from '../../support/generators/requests.js';
import { DataNode, drain, referenceCommands, restored } from '../../support/nodes/data-node.js';
import { comparablePair } from '../../support/redis/comparable-replies.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';

const FIXED_REQUESTS = `
  nothing | nothing a b | nothing ${'x'.repeat(200)} y | object | object nothing | object freq | command nothing
  RANDOMKEY | SET k 12 | RANDOMKEY | OBJECT ENCODING k | APPEND k 3 | OBJECT ENCODING k | INCR k | OBJECT ENCODING k
  SET k 012 | OBJECT ENCODING k | SET k ${'x'.repeat(44)} | OBJECT ENCODING k | SET k ${'x'.repeat(45)}
  OBJECT ENCODING k | OBJECT REFCOUNT k | OBJECT FREQ k | OBJECT IDLETIME absent | OBJECT ENCODING absent
  CLUSTER COUNTKEYSINSLOT 7629 | CLUSTER COUNTKEYSINSLOT 0 | CLUSTER COUNTKEYSINSLOT 16384 | CLUSTER COUNTKEYSINSLOT x
  CLUSTER GETKEYSINSLOT 7629 5 | CLUSTER GETKEYSINSLOT 7629 0 | CLUSTER GETKEYSINSLOT 1 -1 | CLUSTER GETKEYSINSLOT -1 1
  SCAN 18446744073709551616 | SCAN 1x | SCAN 0 COUNT | SCAN 0 COUNT 9223372036854775807 | SETRANGE k 536870912 x
  EXPIRE k 9223372036854775 | PEXPIRE k 9223372036854775807 | SET k v PX 9223372036854775807
  PEXPIREAT k 9223372036854775807 | PEXPIRETIME k | FLUSHALL x | FLUSHDB SYNC ASYNC | FLUSHDB async | DBSIZE
  COMMAND INFO nothing | COMMAND DOCS nothing | COMMAND GETKEYS MSET a 1 b 2 | COMMAND GETKEYS MSET a 1 b
  COMMAND GETKEYS GET a b | COMMAND GETKEYS nothing a | COMMAND GETKEYS KEYS a | COMMAND GETKEYS OBJECT FREQ a
  COMMAND GETKEYS OBJECT nothing | COMMAND GETKEYSANDFLAGS SET a b | COMMAND GETKEYSANDFLAGS SET a b get
  COMMAND GETKEYSANDFLAGS RENAME a b | COMMAND GETKEYSANDFLAGS LCS a b LEN | COMMAND LIST x | COMMAND LIST FILTERBY x y
  COMMAND LIST FILTERBY MODULE x | COMMAND LIST FILTERBY ACLCAT String | COMMAND LIST FILTERBY PATTERN OBJ*`
  .trim()
  .split(/\s*(?: \| |\n)\s*/)
  .map((line) => line.split(' '));

describe('data commands beside redis-server', () => {
  const askRedis = useReferenceRedis();

  async function assertSameReplies(protocol, requests, settings = {}) {
    const node = new DataNode(settings);
    node.nowMs = Date.now();
    node.commands = referenceCommands;
    node.reply.protocol = protocol;
    const replies = (await askRedis([['HELLO', protocol], ['FLUSHALL'], ...requests])).slice(2);
    for (const [i, args] of requests.entries()) {
      const [ours, theirs] = comparablePair(args, node.send(args), replies[i]);
      assert.deepEqual({ args, reply: ours }, { args, reply: theirs });
    }
    const digest = node.keyspace.digest();
    assert.equal(node.replica().keyspace.digest(), digest);
    assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.digest(), digest);
  }

  for (const [subject, arbitrary, runs, settings] of [
    ['any commands', stringRequests, 300],
    ['float arithmetic', floatRequests, 60],
    ['common subsequences', lcsRequests, 100],
    ['glob patterns', globRequests, 60],
    ['bitmaps', bitmapRequests, 150],
    ['HyperLogLogs', hyperLogLogRequests, 30],
    ['lists', listRequests, 100],
    ['large lists', listRequests, 100, { listMaxListpackSize: 1 }],
    ['sorting', sortRequests, 80],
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
