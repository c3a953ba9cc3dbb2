import assert from 'node:assert/strict';
import fc from 'fast-check';
import { KeyRef, NO_DEADLINE } from '#src/keyspace/key-ref.js';
import { LargeList } from '#src/keyspace/lists/large-list.js';
import { listMembers } from '#src/keyspace/lists/list-reading.js';
import { storeList } from '#src/keyspace/lists/list-writing.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { DataNode, drain, restored, seededRandom } from '../../support/nodes/data-node.js';

const runLines = (node, lines) => lines.split(' | ').map((line) => node.run(...line.split(' ')));

/** Makes one random change to the list `k`, and the same to `model`. */
function change(node, model, below, member) {
  const index = below(model.length);
  const [side, other] = below(2) ? 'LR' : 'RL';
  const add = (end, members) => (end === 'L' ? model.unshift(...members.toReversed()) : model.push(...members));
  const take = (count) => (side === 'L' ? model.splice(0, count) : model.splice(-count).reverse());
  const value = member();
  const changes = [
    () => {
      const members = Array.from({ length: 1 + below(below(4) ? 3 : 400) }, member);
      assert.equal(node.run(`${side}PUSH`, 'k', ...members), add(side, members));
    },
    () => assert.equal(node.run(`${side}PUSH`, 'k', value), add(side, [value])),
    () => assert.equal(node.run(`${side}POP`, 'k'), take(1)[0]),
    () => assert.deepEqual(node.run(`${side}POP`, 'k', 1 + (index >> 2)), take(1 + (index >> 2))),
    () => {
      node.run('LMOVE', 'k', 'k', ...[side, other].map((end) => (end === 'L' ? 'LEFT' : 'RIGHT')));
      add(other, take(1));
    },
    () => {
      node.run('LSET', 'k', index, value);
      model[index] = value;
    },
    () => {
      node.run('LINSERT', 'k', side === 'L' ? 'BEFORE' : 'AFTER', model[index], value);
      model.splice(model.indexOf(model[index]) + (side === 'L' ? 0 : 1), 0, value);
    },
    () => {
      const [target, limit] = [model[index], 1 + below(60)];
      node.run('LREM', 'k', side === 'L' ? limit : -limit, target);
      for (let i = 0; i < limit && model.includes(target); i++) {
        model.splice(side === 'L' ? model.indexOf(target) : model.lastIndexOf(target), 1);
      }
    },
    () => {
      node.run('LTRIM', 'k', index >> 3, -1 - (index >> 4));
      model.length -= index >> 4;
      model.splice(0, index >> 3);
    },
  ];
  changes[model.length === 0 ? 0 : below(changes.length)]();
}

describe('lists', () => {
  it('match an array through any changes, while a copy and a snapshot keep what they saw', function () {
    const options = fuzzOptions(25);
    this.timeout(this.timeout() + 500 * options.numRuns);
    const property = fc.property(fc.noShrink(fc.nat()), fc.constantFrom(-2, -5, 0, 4, 1000), (seed, packLimit) => {
      const random = seededRandom(seed);
      const below = (limit) => Math.floor(random() * limit);
      const longOdds = [10, 100, 10_000][below(3)];
      const member = () => `${below(9)}`.repeat(below(longOdds) ? below(3) ** 5 : [200, 5000, 9000, 70_000][below(4)]);
      const node = new DataNode({ listMaxListpackSize: packLimit });
      const model = [];
      for (let round = 0; round < 4; round++) {
        node.run('DEL', 'copy');
        node.run('COPY', 'k', 'copy');
        const [copied, digest, cursor] = [[...model], node.keyspace.digest(), node.keyspace.openCursor()];
        for (let step = 0; step < 40; step++) {
          change(node, model, below, member);
          const index = below(model.length);
          assert.equal(node.run('LINDEX', 'k', index), model[index] ?? null);
        }
        assert.equal(restored(drain(cursor)).keyspace.digest(), digest);
        assert.deepEqual(node.run('LRANGE', 'copy', 0, -1), copied);
        node.run('LPUSH', 'copy', 'x');
        node.run('RPUSH', 'copy', 'x');
        assert.deepEqual(node.run('LRANGE', 'k', 0, -1), model);
        const matches = model.flatMap((value, index) => (value === '' ? [index] : []));
        assert.deepEqual(node.run('LPOS', 'k', '', 'RANK', -1, 'COUNT', 0), matches.reverse());
      }
      assert.equal(node.replica({ listMaxListpackSize: 7 }).keyspace.digest(), node.keyspace.digest());
      node.run('DEL', 'k', 'copy');
      assert.equal(node.keyspace.usedBytes, 0);
    });
    fc.assert(property, options);
  });

  it('log a blocking or multi-key pop as its plain twin, and nothing when nothing changes', () => {
    const node = new DataNode();
    node.run('RPUSH', 'a', 1, 2, 3, 4, 5, 6, 7);
    node.takeEffects();
    runLines(node, 'LPOP a 0 | LTRIM a 0 -1 | LREM a 0 x | LINSERT a AFTER x y | LPUSHX b x | BLPOP b 1');
    runLines(node, 'BRPOP b a 0 | BLMOVE a b LEFT RIGHT 0 | BRPOPLPUSH a b 0 | BLMPOP 0 2 c a LEFT COUNT 9');
    assert.deepEqual(node.takeEffects(), ['RPOP a 1', 'LMOVE a b LEFT RIGHT', 'LMOVE a b RIGHT LEFT', 'LPOP a 4']);
  });

  it('keep their deadline when they grow large, and when their only member moves onto itself', () => {
    const node = new DataNode({ listMaxListpackSize: 1 });
    assert.deepEqual(runLines(node, 'RPUSH a 1 | PEXPIRE a 50 | RPOPLPUSH a a | PTTL a'), [1, 1, '1', 50]);
  });

  it('give back the memory of removed members', () => {
    const node = new DataNode();
    node.run('RPUSH', 'a', ...Array.from({ length: 20_000 }, (_, i) => (i % 200 ? 'x'.repeat(40) : 'kept')));
    assert.ok(node.keyspace.usedBytes < 20_000 * 41 * 1.1);
    node.run('LREM', 'a', 0, 'x'.repeat(40));
    assert.ok(node.keyspace.usedBytes < 2000);
  });

  it('can be built from members, their own included', () => {
    for (const packLimit of [-2, 1]) {
      const node = new DataNode({ listMaxListpackSize: packLimit });
      const store = node.keyspace.storeOf(0);
      const keyRef = new KeyRef();
      node.run('RPUSH', 'a', 'x', '', 'yz');
      store.find(keyRef, Buffer.from('a'), 0, 1);
      storeList(store, keyRef, [...listMembers(keyRef)].reverse(), packLimit, NO_DEADLINE);
      assert.equal(keyRef.large !== undefined, packLimit === 1);
      assert.deepEqual(node.run('LRANGE', 'a', 0, -1), ['yz', '', 'x']);
    }
  });

  describe('in a snapshot', () => {
    function load(...parts) {
      const list = new LargeList();
      for (const hex of parts) list.loadPart(Buffer.from(hex, 'hex'), 0, hex.length / 2);
      list.finishLoad();
      return list;
    }

    it('keep their stored form', () => {
      const parts = [...load('00016100', '0103000000', '026263', '0264').save()];
      assert.deepEqual(
        parts.map((part) => part.toString('hex')),
        ['00016100', '0003626364'],
      );
    });

    it('are in short parts even if a member is long', () => {
      const list = new LargeList();
      list.push('tail', Buffer.alloc(1e6), 0, 1e6);
      assert.equal(Math.max(...[...list.save()].map(({ length }) => length)), 65_537);
    });

    it('are refused if malformed', () => {
      for (const [parts, cause] of [
        [[], /empty/],
        [['00'], /kind 0/],
        [['0301'], /kind 3/],
        [['000261'], /only 1 are left/],
        [['0261'], /kind 2/],
        [['01ffffffff'], /4294967295 bytes/],
        [['0101000000', '026162'], /kind 2/],
        [['0101000000', '0000'], /kind 0/],
        [['0000', '0102000000', '0261'], /middle of a member/],
      ]) {
        assert.throws(() => load(...parts), cause);
      }
    });
  });
});
