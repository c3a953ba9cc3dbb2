import assert from 'node:assert/strict';
import { readFields, slotOf, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { countIn } from '../../support/nodes/slot-moves.js';
import { requireTools } from '../../support/runner/requirements.js';

const OPTIONS = { sharding: 'yes' };

function tagIn(slot) {
  for (let i = 0; ; i++) if (slotOf(`${i}`) === slot) return `{${i}}`;
}

const idOf = (node) => node.call('CLUSTER', 'MYID');
const knownBy = async (node) => Number((await readFields(node, ['CLUSTER', 'INFO'])).cluster_known_nodes);

// The tests are the life of one cluster, in order.
describe('redis-cli --cluster', () => {
  const sandbox = useSandbox({ shared: true });
  const data = new Map();
  let nodes;
  let [a, b, c, spare] = [];

  async function run(...args) {
    const { child, finished } = sandbox().spawn('redis-cli', ['--cluster', ...args, '--cluster-yes']);
    child.stdin.on('error', () => {}).end('yes\nyes\nyes\n');
    return finished;
  }

  async function tool(...args) {
    const { code, stdout, stderr } = await run(...args);
    assert.equal(code, 0, `${args.join(' ')}\n${stdout}${stderr}`);
    return stdout;
  }

  async function follow(node, ...command) {
    try {
      return await node.call(...command);
    } catch (error) {
      const address = /^MOVED \d+ (\S+)$/.exec(error.message)?.[1];
      if (!address) throw error;
      return nodes.find(({ addr }) => addr === address).call(...command);
    }
  }

  async function fill(slot, count) {
    const tag = tagIn(slot);
    const keys = Array.from({ length: count }, (_, i) => `${tag}${i}`);
    for (const key of keys) data.set(key, `value of ${key}`);
    await follow(a, 'MSET', ...keys.flatMap((key) => [key, data.get(key)]));
    return keys;
  }

  async function assertWhole() {
    await waitFor(() => tool('check', a.addr));
    for (const [key, value] of data) assert.equal(await follow(a, 'GET', key), value);
    assert.match(await tool('info', a.addr), RegExp(`${data.size} keys in \\d masters`));
  }

  async function halfMove(slot, movedCount) {
    const keys = await fill(slot, 5);
    await b.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', await idOf(a));
    await a.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', await idOf(b));
    if (movedCount > 0) await a.call('MIGRATE', b.host, b.port, '', 0, 30_000, 'KEYS', ...keys.slice(0, movedCount));
  }

  async function reshard(from, to, count) {
    const ends = ['--cluster-from', await idOf(from), '--cluster-to', await idOf(to)];
    await tool('reshard', a.addr, ...ends, '--cluster-slots', count);
    await assertWhole();
  }

  before(async function () {
    requireTools(this, 'redis-cli');
    nodes = await Promise.all(Array.from({ length: 7 }, () => sandbox().startNode(OPTIONS)));
    [a, b, c] = nodes;
    spare = nodes[6];
  });

  it('creates three groups with a follower each, under the ids that the empty nodes gave', async () => {
    const id = await idOf(a);
    await tool('create', ...nodes.slice(0, 6).map(({ addr }) => addr), '--cluster-replicas', 1);
    assert.equal(await idOf(a), id);
    for (const node of nodes.slice(0, 6)) {
      await waitFor(async () => (await node.call('CLUSTER', 'SLOTS')).map((row) => row.length).join() === '4,4,4');
      await waitFor(async () => (await knownBy(node)) === 6);
    }
  });

  it('checks the cluster and counts its keys', async () => {
    for (const slot of [0, 1, 2, 5461, 16383]) await fill(slot, 12);
    await assertWhole();
    assert.match(await tool('info', nodes[4].addr), /36 keys \| 5461 slots \| 1 slaves/);
  });

  it('reshards', async () => {
    await reshard(a, b, 3);
    assert.deepEqual([await countIn(a, 2), await countIn(b, 2)], [0, 12]);
  });

  it('rebalances', async () => {
    await tool('rebalance', a.addr, '--cluster-threshold', 0.01);
    await assertWhole();
    assert.deepEqual([await countIn(a, 2), await countIn(b, 2)].sort(), [0, 12]);
    for (const [, count] of (await tool('info', a.addr)).matchAll(/(\d+) slots/g)) assert.match(count, /^546[12]$/);
  });

  for (const [slot, movedCount, sourceKeeps] of [
    [100, 0, false],
    [101, 1, true],
    [102, 4, false],
    [103, 5, false],
  ]) {
    it(`fixes a slot that was left open with ${movedCount} of 5 keys moved`, async () => {
      await halfMove(slot, movedCount);
      assert.ok((await a.call('CLUSTER', 'NODES')).includes(` [${slot}->-${await idOf(b)}]\n`));
      assert.ok((await b.call('CLUSTER', 'NODES')).includes(` [${slot}-<-${await idOf(a)}]\n`));
      assert.equal((await run('check', a.addr)).code, 1);
      await tool('fix', a.addr);
      await assertWhole();
      assert.deepEqual([await countIn(a, slot), await countIn(b, slot)], sourceKeeps ? [5, 0] : [0, 5]);
    });
  }

  it('fixes uncovered slots, with and without keys', async () => {
    const [key] = await fill(200, 3);
    await a.call('CLUSTER', 'DELSLOTSRANGE', 200, 201);
    await assert.rejects(a.call('GET', key), /CLUSTERDOWN Hash slot is not served/);
    for (const node of [b, c])
      await waitFor(async () => (await readFields(node, ['CLUSTER', 'INFO'])).cluster_slots_assigned === '16382');
    await tool('fix', a.addr);
    await assertWhole();
  });

  it('adds a node as a group, and deletes it only once it is empty again', async () => {
    await tool('add-node', spare.addr, a.addr);
    await waitFor(async () => (await knownBy(b)) === 7 && (await knownBy(c)) === 7);
    await reshard(a, spare, 2);
    const id = await idOf(spare);
    await assert.rejects(b.call('CLUSTER', 'FORGET', id), /still serves/);
    await assert.rejects(spare.call('CLUSTER', 'RESET'), /containing keys/);
    await assert.rejects(spare.call('CLUSTER', 'REPLICATE', await idOf(a)), /must be empty/);
    await reshard(spare, a, 2);
    await tool('del-node', a.addr, id);
    assert.notEqual(await idOf(spare), id);
    assert.deepEqual([await knownBy(spare), await knownBy(a), await knownBy(c)], [1, 6, 6]);
    await assertWhole();
  });

  it('adds the same node as a follower, and deletes it', async () => {
    await tool('add-node', spare.addr, a.addr, '--cluster-slave', '--cluster-master-id', await idOf(c));
    await waitFor(async () => (await countIn(spare, 16383)) === 12 && (await knownBy(a)) === 7);
    await tool('del-node', a.addr, await idOf(spare));
    assert.equal((await c.info('raft')).raft_num_nodes, '2');
    await spare.kill();
    await spare.start();
    assert.equal((await spare.info('raft')).raft_state, 'uninitialized');
    await assertWhole();
  });

  it('deletes the leader of an empty group, whose follower goes to another', async () => {
    const follower = await sandbox().startNode(OPTIONS);
    nodes.push(follower);
    await tool('add-node', spare.addr, a.addr);
    await follower.call('RAFT.CLUSTER', 'JOIN', spare.addr);
    await waitFor(async () => (await knownBy(a)) === 8);
    await tool('del-node', a.addr, await idOf(spare));
    await waitFor(async () => (await knownBy(a)) === 7 && (await knownBy(follower)) === 7);
    assert.equal(await knownBy(spare), 1);
    await assertWhole();
  });
});
