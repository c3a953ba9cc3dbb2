import assert from 'node:assert/strict';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { DataNode } from '../../support/nodes/data-node.js';

const run = (node, line) => node.run(...line.split(' '));

/** A node at 1,000,000 ms with `k`, which lasts, and `t`, which is due at 1,000,500. */
function prepared() {
  const node = new DataNode();
  node.nowMs = 1_000_000;
  run(node, 'SET k 1');
  run(node, 'SET t 1 PX 500');
  node.takeEffects();
  return node;
}

function fillExpiring(node, count) {
  for (let i = 0; i < count; i++) node.run('SET', `e${i}`, 'v', 'PX', 1 + (i % 50));
  node.nowMs += 100;
}

describe('Executor', () => {
  describe('effects', () => {
    for (const [line, ...effects] of [
      ['set a b', 'set a b'],
      ['INCR k', 'INCR k'],
      ['SET k v XX GET EX 2', 'SET k v PXAT 1002000'],
      ['SET t v KEEPTTL', 'SET t v PXAT 1000500'],
      ['PSETEX a 5 v', 'SET a v PXAT 1000005'],
      ['GETSET t v', 'SET t v'],
      ['GETDEL k', 'DEL k'],
      ['GETEX k PX 7', 'PEXPIREAT k 1000007'],
      ['GETEX t PERSIST', 'PERSIST t'],
      ['EXPIRE k 1 NX', 'PEXPIREAT k 1001000'],
      ['EXPIRE k 0', 'DEL k'],
      ['INCRBYFLOAT t 0.5', 'SET t 1.5 KEEPTTL'],
      ...['GET k', 'SET k v NX', 'DEL a', 'PERSIST k', 'EXPIRE k 1 GT', 'RENAME k k', 'GETEX k', 'INCRBY k x'].map(
        (unchanging) => [unchanging],
      ),
    ]) {
      it(`logs ${effects[0] ?? 'nothing'} for ${line}`, () => {
        const node = prepared();
        run(node, line);
        assert.deepEqual(node.takeEffects(), effects);
      });
    }

    it('logs a flush only if there were keys', () => {
      const node = prepared();
      run(node, 'FLUSHALL');
      run(node, 'FLUSHDB');
      assert.deepEqual(node.takeEffects(), ['FLUSHALL']);
    });
  });

  describe('expiry', () => {
    for (const [line, reply, ...effects] of [
      ['GET t', null],
      ['TTL t', -2],
      ['KEYS *', ['k']],
      ['SCAN 0', ['0', ['k']]],
      ['INCR t', 1, 'INCR t'],
      ['RENAMENX k t', 1, 'RENAMENX k t'],
      ['RENAME t k', '-ERR no such key'],
    ]) {
      it(`logs DEL before ${line} treats a key as gone`, () => {
        const node = prepared();
        node.nowMs += 501;
        assert.deepEqual(run(node, line), reply);
        assert.deepEqual(node.takeEffects(), ['DEL t', ...effects]);
        assert.equal(node.stats.expiredKeys, 1);
      });
    }

    it('keeps a key through the millisecond of its deadline', () => {
      const node = prepared();
      node.nowMs += 500;
      node.sweep();
      assert.deepEqual([run(node, 'PTTL t'), run(node, 'GET t')], [0, '1']);
    });

    it('hides an overdue key on a follower, and keeps it', () => {
      const node = prepared();
      run(node, 'DEL k');
      node.nowMs += 501;
      const replies = [node.read('GET', 't'), node.read('KEYS', '*'), node.read('SCAN', 0), node.read('RANDOMKEY')];
      assert.deepEqual(replies, [null, [], ['0', []], null]);
      assert.equal(node.keyspace.size, 1);
      assert.throws(() => node.read('DEL', 't'), /only on the leader/);
    });

    it('sweeps due keys in slices, and no others', () => {
      const node = prepared();
      fillExpiring(node, 3000);
      assert.equal(node.sweep(), true);
      assert.ok(node.keyspace.size > 2000);
      while (node.sweep());
      assert.deepEqual(run(node, 'KEYS *').sort(), ['k', 't']);
      assert.equal(node.stats.expiredKeys, 3000);
    });

    it('finds the live key among overdue ones for RANDOMKEY, but bounds that work', () => {
      const node = new DataNode();
      run(node, 'SET live v');
      fillExpiring(node, 500);
      assert.deepEqual([node.read('RANDOMKEY'), node.run('RANDOMKEY')], ['live', 'live']);
      fillExpiring(node, 5000);
      assert.equal(typeof node.run('RANDOMKEY'), 'string');
      assert.ok(node.keyspace.size > 3000);
      assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
    });
  });

  describe('replay', () => {
    it("ignores this node's limits and the clock in the entry", () => {
      const node = new DataNode();
      for (const line of ['SET a 1 PX 5', 'INCR a', 'APPEND a 0123456789', 'PEXPIRE a 9']) run(node, line);
      for (const payload of node.log) payload.writeDoubleLE(node.nowMs + 1e6, 1);
      const replica = node.replica({ protoMaxBulkLen: 1, maxmemory: 1 });
      assert.equal(replica.keyspace.size, 1);
      assert.equal(replica.keyspace.digest(), node.keyspace.digest());
    });

    it('throws on an effect that is unknown, fails or is cut, without quoting values', () => {
      const { executor } = prepared();
      const payload = (...args) => Buffer.concat([Buffer.of(1), Buffer.alloc(8), encodeRequest(args)]);
      assert.throws(() => executor.replay(payload('NEW', 'secret')), /^(?!.*secret).*unknown command/);
      assert.throws(() => executor.replay(payload('GET', 'k')), /unknown command/);
      assert.throws(() => executor.replay(payload('RENAME', 'absent', 'k')), /no such key/);
      assert.throws(() => executor.replay(payload('DEL', 'k').subarray(0, -1)), /malformed/);
      assert.throws(() => executor.replay(Buffer.alloc(9)), /no effects/);
    });
  });

  it('counts hits and misses of reads only', () => {
    const node = prepared();
    for (const line of ['MGET k a b', 'SET c 1', 'INCR k']) run(node, line);
    assert.deepEqual([node.stats.keyspaceHits, node.stats.keyspaceMisses], [1, 2]);
  });

  it('replaces a reply that is too long with an error, and keeps the replies before it', () => {
    const node = new DataNode({ protoMaxBulkLen: 2 ** 30 });
    node.run('SETRANGE', 'huge', 2 ** 30 - 1, 'x');
    node.run('SETRANGE', 'large', 2 ** 25, 'x');
    node.reply.ok();
    assert.match(node.send(['MGET', 'large', 'huge']), /^\+OK\r\n-ERR reply is longer than \d+ bytes\r\n$/);
  });
});
