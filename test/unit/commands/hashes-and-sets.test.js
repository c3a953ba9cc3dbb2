import assert from 'node:assert/strict';
import { Call } from '#src/commands/call.js';
import { checkPackedHash, HashBuilder } from '#src/keyspace/hash-value.js';
import { KeyRef, NO_DEADLINE } from '#src/keyspace/key-ref.js';
import { loadPackedSet } from '#src/keyspace/set-value.js';
import { Argv } from '#src/protocol/argv.js';
import { commands, DataNode, drain, restored } from '../../support/nodes/data-node.js';

const names = (count, start = 0) => Array.from({ length: count }, (_, i) => `m${start + i}`);
const pairsOf = (fields) => fields.flatMap((field) => [field, `${field}v`]);

function nodeAfter(...lines) {
  const node = new DataNode();
  for (const line of lines) node.run(...line.split(' '));
  return node;
}

describe('hashes and sets', () => {
  it('log what chance and rounding decided, and nothing for no change', () => {
    const node = nodeAfter('SADD s a b c d', 'HSET h f 0.1');
    node.takeEffects();
    for (const line of [
      'SADD s a',
      'SREM s x',
      'SMOVE s s a',
      'SPOP s 0',
      'HDEL h x',
      'HSETNX h f 1',
      'SINTERSTORE t s u',
    ]) {
      node.run(...line.split(' '));
    }
    const popped = [node.run('SPOP', 's'), node.run('SPOP', 's', 2).join(' ')];
    node.run('SPOP', 's', 5);
    node.run('HINCRBYFLOAT', 'h', 'f', 0.2);
    assert.deepEqual(node.takeEffects(), [...popped.map((members) => `SREM s ${members}`), 'DEL s', 'HSET h f 0.3']);
  });

  for (const size of [40, 2000]) {
    it(`pick distinct members of ${size}, and in time every one`, () => {
      const node = new DataNode();
      node.run('SADD', 's', ...names(size));
      node.run('HSET', 'h', ...pairsOf(names(size)));
      for (const count of [size / 10, size / 2]) {
        const seen = new Set();
        for (let round = 0; round < (15 * size) / count; round++) {
          const picked = node.run('SRANDMEMBER', 's', count);
          assert.equal(new Set(picked).size, count);
          for (const member of picked) seen.add(member);
        }
        assert.deepEqual([...seen].sort(), names(size).sort());
      }
      for (const count of [3, -50]) {
        const picked = node.run('HRANDFIELD', 'h', count, 'WITHVALUES');
        assert.deepEqual(picked, pairsOf(picked.filter((_, i) => i % 2 === 0)));
        assert.equal(picked.length, 2 * Math.abs(count));
      }
      assert.match(node.run('SRANDMEMBER', 's', -10_000_001), /at least -10000000/);
    });

    it(`of ${size} keep their moment in a snapshot and in a copy`, () => {
      const node = new DataNode();
      node.run('SADD', 's', ...names(size));
      node.run('HSET', 'h', ...pairsOf(names(size)));
      node.run('COPY', 'h', 'copy');
      const digest = node.keyspace.digest();
      const cursor = node.keyspace.openCursor();
      node.run('SPOP', 's', size / 2);
      node.run('HSET', 'h', 'm1', 'new', ...pairsOf(names(size, size)));
      node.run('HDEL', 'h', 'm2');
      assert.equal(restored(drain(cursor)).keyspace.digest(), digest);
      assert.deepEqual(node.run('HMGET', 'copy', 'm1', 'm2'), ['m1v', 'm2v']);
      assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
      node.run('DEL', 's', 'h', 'copy');
      assert.equal(node.keyspace.usedBytes, 0);
    });
  }

  it('scan and combine large sets', () => {
    const node = new DataNode();
    node.run('SADD', 'a', ...names(3000));
    node.run('SADD', 'b', ...names(3000, 2000));
    const seen = [];
    let cursor = '0';
    do {
      const [next, members] = node.run('SSCAN', 'a', cursor, 'COUNT', 100);
      assert.ok(members.length < 200);
      seen.push(...members);
      cursor = next;
    } while (cursor !== '0');
    assert.deepEqual(seen.sort(), names(3000).sort());
    assert.deepEqual(node.run('SINTER', 'a', 'b').sort(), names(1000, 2000).sort());
    assert.deepEqual(node.run('SDIFF', 'a', 'b').sort(), names(2000).sort());
    assert.deepEqual(
      [0, 700, 1001].map((limit) => node.run('SINTERCARD', 2, 'a', 'b', 'LIMIT', limit)),
      [1000, 700, 1000],
    );
    assert.equal(node.run('SUNIONSTORE', 'a', 'a', 'b'), 5000);
  });

  it('leave the packed form at the size of a record, whatever the thresholds', () => {
    const node = new DataNode({ hashMaxListpackEntries: 1e6, hashMaxListpackValue: 1e6, setMaxIntsetEntries: 1e6 });
    node.run('HSET', 'h', 'a', 'x'.repeat(16_000), 'b', 'y');
    node.run('HSET', 'h', 'b', 'y'.repeat(500));
    node.run('SADD', 's', ...Array.from({ length: 1000 }, (_, i) => 2n ** 62n + BigInt(i)));
    assert.deepEqual([node.run('HSTRLEN', 'h', 'a'), node.run('HSTRLEN', 'h', 'b')], [16_000, 500]);
    assert.equal(node.run('SCARD', 's'), 1000);
    for (const key of ['h', 's']) assert.equal(node.run('OBJECT', 'ENCODING', key), 'hashtable');
  });

  it('have digests that tell different contents apart', () => {
    const lines = [
      'HSET k a 1 b 2',
      'HSET k a 2 b 1',
      'HSET k 1 a 2 b',
      'HSET k a 1',
      'SADD k a b',
      'SADD k ab',
      'SADD k a',
    ];
    assert.equal(new Set(lines.map((line) => nodeAfter(line).keyspace.digest())).size, lines.length);
  });

  it('are built in the order of their fields', () => {
    for (const [count, encoding] of [
      [300, 'listpack'],
      [600, 'hashtable'],
    ]) {
      const node = new DataNode();
      const store = node.keyspace.storeOf(0);
      const builder = new HashBuilder(store, node.settings);
      const add = (name) => builder.add(Buffer.from(name), 0, name.length, Buffer.from(`${name}v`), 0, name.length + 1);
      assert.ok(names(count).every(add));
      assert.equal(add('m0'), false);
      const keyRef = new KeyRef();
      store.find(keyRef, Buffer.from('h'), 0, 1);
      builder.put(keyRef, NO_DEADLINE);
      assert.deepEqual([node.run('OBJECT', 'ENCODING', 'h'), node.run('HLEN', 'h')], [encoding, count]);
      if (encoding === 'listpack') assert.deepEqual(node.run('HGETALL', 'h'), pairsOf(names(count)));
    }
  });

  it('tell of their keyspace events', () => {
    const node = nodeAfter('SADD s 1 2 3 4');
    const events = [];
    const call = new Call(node.keyspace, node.settings, node.stats, () => {});
    call.enter('lead', node.nowMs);
    call.listener = {
      onEvent: (kind, event, { key, keyStart, keyEnd }) =>
        events.push(`${kind} ${event} ${key.subarray(keyStart, keyEnd)}`),
    };
    for (const [line, expected] of [
      ['HSET h a 1', 'h hset h'],
      ['HSETNX h a 1', ''],
      ['HINCRBY h a 1', 'h hincrby h'],
      ['HINCRBYFLOAT h a 1', 'h hincrbyfloat h'],
      ['HDEL h a', 'h hdel h,g del h'],
      ['SADD s 1', ''],
      ['SMOVE s t 1', 's srem s,s sadd t'],
      ['SUNIONSTORE t s', 'o overwritten t,s sunionstore t'],
      ['SDIFFSTORE t s s', 'g del t'],
      ['SPOP s', 's spop s'],
      ['SPOP s 2', 's spop s,g del s'],
    ]) {
      call.begin(Argv.of(line.split(' ')), node.reply);
      commands.resolve(call.argv).run(call);
      call.end();
      assert.deepEqual(
        [
          line,
          events
            .splice(0)
            .filter((event) => !event.startsWith('n '))
            .join(),
        ],
        [line, expected],
      );
    }
  });

  it('refuse malformed packed values', () => {
    for (const [check, text, cause] of [
      [checkPackedHash, '', /0 items/],
      [checkPackedHash, '\x01a', /1 items/],
      [checkPackedHash, '\x01a\x00\x01a\x00', /twice/],
      [loadPackedSet, '', /unknown form/],
      [loadPackedSet, '\x00', /empty/],
      [loadPackedSet, '\x00\x0210\x019', /out of order/],
      [loadPackedSet, '\x00\x0207', /something else/],
      [loadPackedSet, '\x01\x01a\x01a', /twice/],
      [loadPackedSet, '\x01\x05a', /only 1 are left/],
    ]) {
      assert.throws(() => check(Buffer.from(text, 'latin1'), 0, text.length), cause);
    }
  });
});
