import assert from 'node:assert/strict';
import { budgetFor } from '#src/memory/budget.js';
import { fill, range, TYPES } from '../../support/generators/data-shapes.js';
import { commands, DataNode, drain, restored } from '../../support/nodes/data-node.js';

const MB = 2 ** 20;
const ROOMY = budgetFor({ totalBytes: 2 ** 34, heapBytes: 2 ** 32 });
const SMALL_MACHINE = { ...ROOMY, dataBytes: 3 * MB, maxDataBytes: 3.5 * MB, ceilingBytes: 4 * MB };
const SMALL_HEAP = { ...ROOMY, dataHeapBytes: 70_000, ceilingHeapBytes: 120_000 };
const KEEPS_BUSY = { recentValueBytes: 0, busyValueHeapBytes: 2 ** 30 };

/** Adds keys until one is refused, and returns that error. */
function fillUp(node, type, count, bytes, maxKeys = 5000) {
  for (let i = 0; i < maxKeys; i++) {
    const refusal = fill(node, type, `k${i}`, count, bytes).find((reply) => /^-OOM/.test(reply));
    if (refusal) return refusal;
  }
  return undefined;
}

describe('the budget', () => {
  for (const megabytes of [256, 512, 2048, 65_536]) {
    it(`of ${megabytes} MB leaves room beyond all its shares`, () => {
      const budget = budgetFor({ totalBytes: megabytes * MB, heapBytes: (megabytes * MB) / 4 });
      assert.ok(0 < budget.dataBytes && budget.dataBytes < budget.maxDataBytes);
      assert.ok(budget.maxDataBytes < budget.ceilingBytes && budget.dataHeapBytes < budget.ceilingHeapBytes);
      assert.ok(budget.ceilingBytes + budget.clientBytes < 0.95 * budget.totalBytes);
      assert.ok(budget.ceilingHeapBytes + budget.clientHeapBytes < 0.75 * budget.heapBytes);
    });
  }
});

describe('a node without maxmemory', () => {
  for (const [name, type] of Object.entries(TYPES)) {
    it(`refuses more of type ${name} once its machine is full, evicts nothing, and still reads and deletes`, () => {
      const node = new DataNode({ memory: SMALL_MACHINE, maxmemoryPolicy: 'allkeys-lru' });
      assert.match(fillUp(node, type, 20, 1000), /^-OOM .* all of the node's memory/);
      while (node.sweep());
      assert.equal(node.stats.evictedKeys, 0);
      assert.ok(node.run(type.read, 'k0') > 0);
      const loaded = restored(drain(node.keyspace.openCursor()));
      assert.ok(loaded.keyspace.usedBytes < 1.02 * node.keyspace.usedBytes);
      assert.equal(node.run('DEL', ...range(10, (i) => `k${i}`)), 10);
      assert.equal(node.run('SET', 'new', 1), 'OK');
    });

    it(`refuses more huge values of type ${name} once they fill their share of the heap`, () => {
      const node = new DataNode({ memory: SMALL_HEAP });
      assert.match(fillUp(node, type, 4200, 20, 100), /^-OOM .* JavaScript heap/);
      assert.equal(node.run('DEL', 'k0', 'k1'), 2);
      assert.equal(node.run('SET', 'new', 1), 'OK');
    });
  }

  for (const [kind, cause] of [
    ['bytes', /^-OOM .* machine or the cgroup/],
    ['heapBytes', /^-OOM .* heap is nearly full/],
  ]) {
    it(`refuses writes for as long as the gauge shows no ${kind}`, () => {
      const node = new DataNode({ memory: ROOMY });
      node.run('SET', 'k', 1);
      node.spareMemory[kind] = -1;
      node.nowMs += 1000;
      assert.match(node.run('SET', 'k', 2), cause);
      assert.deepEqual([node.run('GET', 'k'), node.run('DEL', 'k')], ['1', 1]);
      node.spareMemory[kind] = MB;
      node.nowMs += 50;
      assert.equal(node.run('SET', 'k', 2), 'OK');
    });
  }

  it('refuses a request whose copies the machine has no room for, and takes the smaller ones after it', () => {
    const node = new DataNode({ memory: ROOMY });
    node.spareMemory.bytes = 4 * MB;
    assert.match(node.run('SET', 'k', Buffer.alloc(MB)), /^-OOM .* machine or the cgroup/);
    for (let i = 0; i < 20; i++) assert.equal(node.run('SET', 'k', Buffer.alloc(MB / 4)), 'OK');
  });
});

describe('a node with maxmemory', () => {
  it('evicts at what its machine can hold, if that is less', () => {
    const node = new DataNode({ memory: SMALL_MACHINE, maxmemory: 100 * MB, maxmemoryPolicy: 'allkeys-lru' });
    assert.equal(fillUp(node, TYPES.hash, 3, 3000, 1000), undefined);
    while (node.sweep());
    assert.ok(node.keyspace.usedBytes <= SMALL_MACHINE.maxDataBytes);
    assert.ok(node.keyspace.usedBytes > SMALL_MACHINE.dataBytes);
  });

  it('evicts when its share of the heap is full', () => {
    const node = new DataNode({ memory: SMALL_HEAP, maxmemory: 100 * MB, maxmemoryPolicy: 'allkeys-lru' });
    assert.equal(fillUp(node, TYPES.string, 1, 20_000, 500), undefined);
    assert.ok(node.stats.evictedKeys > 300);
    assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
  });

  for (const role of ['leader', 'follower']) {
    it(`freezes what reads have thawed on a ${role}, rather than pass it`, () => {
      const node = new DataNode({ thawLimits: KEEPS_BUSY });
      for (let i = 0; i < 100; i++) fill(node, TYPES['sorted set'], `k${i}`, 300, 20);
      node.settings.maxmemory = Math.ceil(1.5 * node.keyspace.usedBytes);
      for (let i = 0; i < 600; i++) assert.equal(node.send(['ZCARD', `k${i % 100}`], role === 'follower'), ':300\r\n');
      assert.ok(node.keyspace.storeOf(0).largeValues.hasBusy);
      assert.ok(node.keyspace.usedBytes <= node.settings.maxmemory);
    });
  }

  it('refuses no write for the sake of thawed values', () => {
    const node = new DataNode({ thawLimits: KEEPS_BUSY });
    for (let i = 0; i < 100; i++) fill(node, TYPES['sorted set'], `k${i}`, 300, 20);
    node.settings.maxmemory = Math.ceil(1.03 * node.keyspace.usedBytes);
    for (let i = 0; i < 600; i++) node.run('ZCARD', `k${i % 100}`);
    assert.equal(node.run('SET', 'new', 1), 'OK');
  });
});

describe('the ceiling', () => {
  function nodeNearIt() {
    const node = new DataNode({ memory: { ...ROOMY } });
    for (const name of ['set', 'sorted set', 'list']) fill(node, TYPES[name], name, 5000, 200);
    node.run('SETRANGE', 'string', MB, 'x');
    node.run('GEOADD', 'places', ...range(3000, (i) => [0, 0, `${i}`.padEnd(200)]).flat());
    node.memory.ceilingBytes = node.keyspace.usedBytes + MB / 2;
    node.log = [];
    return node;
  }

  const AMPLIFYING = [
    ['COPY', 'set', 'new'],
    ['SETRANGE', 'new', MB, 'x'],
    ['SETRANGE', 'string', 2 * MB, 'x'],
    ['SETBIT', 'new', 8 * MB, 1],
    ['BITFIELD', 'new', 'SET', 'u8', 8 * MB, 1],
    ['BITOP', 'NOT', 'new', 'string'],
    ['SUNIONSTORE', 'new', 'set'],
    ['SINTERSTORE', 'new', 'set'],
    ['SDIFFSTORE', 'new', 'set'],
    ['ZUNIONSTORE', 'new', 1, 'sorted set'],
    ['ZINTERSTORE', 'new', 1, 'sorted set'],
    ['ZDIFFSTORE', 'new', 1, 'sorted set'],
    ['ZRANGESTORE', 'new', 'sorted set', 0, -1],
    ['GEOSEARCHSTORE', 'set', 'places', 'FROMLONLAT', 0, 0, 'BYRADIUS', 1, 'km'],
    ['SORT', 'list', 'ALPHA', 'STORE', 'new'],
  ];

  it('refuses each short request that would add more than is left, and changes nothing', () => {
    const node = nodeNearIt();
    const digest = node.keyspace.digest();
    for (const request of AMPLIFYING) {
      assert.match(`${node.run(...request)}`, /^-OOM .* would not fit/, request.join(' '));
      const { amplifies, logsResult } = commands.named(request[0].toLowerCase());
      assert.ok(amplifies || logsResult, `a transaction with ${request[0]} cannot be undone`);
    }
    assert.deepEqual([node.keyspace.digest(), node.log], [digest, []]);
    assert.equal(node.run('RENAME', 'set', 'new'), 'OK');
  });

  for (const [name, count, request] of [
    ['set', 300, (keys) => ['SINTERCARD', keys.length, ...keys]],
    ['set', 200, (keys) => ['SINTER', ...keys]],
    ['sorted set', 300, (keys) => ['ZINTERCARD', keys.length, ...keys]],
    ['stream', 1, (keys) => ['XREADGROUP', 'GROUP', 'group', 'consumer', 'STREAMS', ...keys, ...keys.map(() => 0)]],
  ]) {
    it(`refuses ${request([])[0]} on more keys than it can hold at once`, () => {
      const node = new DataNode({ memory: SMALL_HEAP });
      const keys = range(name === 'stream' ? 400 : 150, (i) => `k${i}`);
      for (const key of keys) fill(node, TYPES[name], key, count, 12);
      node.log = [];
      assert.match(`${node.run(...request(keys))}`, /^-OOM .* would not fit/);
      assert.deepEqual(node.log, []);
      assert.doesNotMatch(`${node.run(...request(keys.slice(0, 10)))}`, /^-/);
    });
  }

  it('never stops a follower', () => {
    const node = new DataNode();
    node.run('SETRANGE', 'k', 8 * MB, 'x');
    assert.equal(node.replica({ memory: SMALL_MACHINE }).keyspace.digest(), node.keyspace.digest());
  });

  it('stops consumers from piling up, which Redis never refuses, and lets them be acknowledged and deleted', () => {
    const node = new DataNode({ memory: SMALL_HEAP });
    fill(node, TYPES.stream, 'k', 1, 10);
    const replies = range(500, (i) => node.run('XREADGROUP', 'GROUP', 'group', `c${i}`, 'STREAMS', 'k', 0));
    assert.match(replies.at(-1), /^-OOM .* would not fit/);
    assert.deepEqual([node.run('XACK', 'k', 'group', '1-0'), node.run('XGROUP', 'DESTROY', 'k', 'group')], [1, 1]);
  });
});
