import assert from 'node:assert/strict';
import fc from 'fast-check';
import { UndoLog } from '#src/keyspace/undo-log.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

const send = (node, producer, message, key = 's') => node.run('XADD', key, 'IDMP', producer, message, '*', 'f', 'v');

function tracked(node, key = 's') {
  const info = node.read('XINFO', 'STREAM', key);
  return ['pids-tracked', 'iids-tracked'].map((name) => info[info.indexOf(name) + 1]);
}

const snapshotOf = (node) => restored(drain(node.keyspace.openCursor()));

describe('idempotent producers', () => {
  it('know a message again for its duration and among the latest, as a model does', () => {
    const step = fc.tuple(fc.nat(2), fc.nat(12), fc.constantFrom(0, 0, 1, 700), fc.boolean());
    const property = fc.property(
      fc.constantFrom(1, 4, 100),
      fc.array(step, { maxLength: 150, size: 'max' }),
      (size, steps) => {
        const node = new DataNode({ streamIdmpDuration: 3, streamIdmpMaxsize: size });
        const model = [[], [], []];
        for (const [producer, message, pauseMs, sweeps] of steps) {
          node.nowMs += pauseMs;
          if (sweeps) node.sweep();
          const receipts = model[producer].filter(({ atMs }) => atMs > node.nowMs - 3000).slice(-size);
          const known = receipts.find((receipt) => receipt.message === message);
          const length = node.run('XLEN', 's');
          const id = send(node, producer, 'm'.repeat(1 + 9 * message));
          assert.deepEqual([id, node.run('XLEN', 's')], known ? [known.id, length] : [id, length + 1]);
          model[producer] = known ? receipts : [...receipts, { message, id, atMs: node.nowMs }];
        }
        for (const copy of [node.replica({ streamIdmpMaxsize: 2 }), snapshotOf(node)])
          assert.equal(copy.keyspace.digest(), node.keyspace.digest());
      },
    );
    fc.assert(property, fuzzOptions(40));
  });

  it('are known on a replica, from a snapshot, and after COPY, RENAME and RESTORE, and expire in each', () => {
    const node = new DataNode({ streamIdmpMaxsize: 200 });
    const ids = Array.from({ length: 130 }, (_, i) => send(node, 'p', i, 'old'));
    node.run('RENAME', 'old', 's');
    node.run('COPY', 's', 'copied');
    node.run('RESTORE', 'restored', 0, node.run('DUMP', 's'));
    for (const copy of [node.replica(), snapshotOf(node), node]) {
      for (const key of ['s', 'copied', 'restored'])
        assert.deepEqual(
          ids.map((_, i) => send(copy, 'p', i, key)),
          ids,
        );
      copy.nowMs += 100_000;
      while (copy.sweep());
      for (const key of ['s', 'copied', 'restored']) assert.deepEqual(tracked(copy, key), [0, 0]);
      assert.ok(copy.keyspace.storeOf(0).receiptDeadlines.isEmpty);
    }
  });

  it("expire only by the leader's effects, in slices, and give their memory back", () => {
    const node = new DataNode();
    node.run('XADD', 's', '*', 'f', 'v');
    const { usedBytes } = node.keyspace;
    for (let i = 0; i < 1000; i++) node.run('XADD', 's', 'IDMP', i, 'm'.repeat(1000), 'MAXLEN', 1, '*', 'f', 'v');
    assert.ok(node.keyspace.usedBytes > usedBytes + 1_000_000);
    const follower = node.replica();
    follower.nowMs = node.nowMs += 100_000;
    assert.deepEqual(tracked(follower), [1000, 1000]);
    assert.equal(node.sweep(), true);
    assert.ok(tracked(node)[0] > 900);
    while (node.sweep());
    assert.deepEqual(
      [tracked(node), tracked(node.replica())],
      [
        [0, 0],
        [0, 0],
      ],
    );
    assert.ok(node.keyspace.usedBytes < usedBytes + 10_000);
  });

  it('are left alone by the sweep while their key is moving, and are forgotten with it', () => {
    const node = new DataNode();
    send(node, 'p', 1);
    node.nowMs += 100_000;
    node.keyspace.storeOf(0).access.lock([Buffer.from('s')]);
    node.sweep();
    assert.deepEqual(tracked(node), [1, 1]);
    node.run('SET', 's', 'text');
    assert.ok(node.keyspace.storeOf(0).receiptDeadlines.isEmpty);
  });

  it('go with their key to another database, and expire there', () => {
    const node = new DataNode();
    send(node, 'p', 1);
    assert.equal(node.run('MOVE', 's', 1), 1);
    const areIdle = () => [0, 1].map((database) => node.keyspace.storeOf(database).receiptDeadlines.isEmpty);
    assert.deepEqual(areIdle(), [true, false]);
    node.nowMs += 100_000;
    node.sweep();
    assert.deepEqual([areIdle(), node.replica().keyspace.digest()], [[true, true], node.keyspace.digest()]);
  });

  it('lose the receipts of a script that is undone', () => {
    const node = new DataNode({ streamIdmpMaxsize: 2 });
    send(node, 'p', 1);
    const store = node.keyspace.storeOf(0);
    const digest = node.keyspace.digest();
    const undo = new UndoLog();
    store.context.undo = undo;
    for (const message of [2, 1, 3]) send(node, 'p', message);
    node.run('XCFGSET', 's', 'IDMP-MAXSIZE', 7);
    store.context.undo = undefined;
    undo.rollBack(node.keyspace, () => {});
    assert.deepEqual([node.keyspace.digest(), store.receiptDeadlines.isEmpty], [digest, false]);
  });

  it('have names and ids of a limited length', () => {
    const node = new DataNode();
    const longest = 'x'.repeat(1024);
    assert.equal(send(node, `${longest}x`, 1), '-ERR The producer ID is longer than 1024 bytes');
    assert.equal(send(node, 1, `${longest}x`), '-ERR The idempotent ID is longer than 1024 bytes');
    assert.equal(send(node, longest, longest), send(snapshotOf(node), longest, longest));
  });
});
