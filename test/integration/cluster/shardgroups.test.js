import assert from 'node:assert/strict';
import { idOf, readLocally, refuses, useNodes, waitForLog } from '../../support/nodes/in-process.js';
import {
  keyInGroup,
  readFields,
  slotOf,
  waitFor,
  waitForCluster,
  waitForGroup,
} from '../../support/nodes/processes.js';
import { redirectOf } from '../../support/nodes/slot-moves.js';

const OTHER = 'f'.repeat(32);
const [LOW, HIGH] = ['0:8191', '8192:16383'];
const [LOW_KEY, HIGH_KEY] = [keyInGroup(0, 2), keyInGroup(1, 2)];

const owning = (slots, options) => ({ sharding: 'yes', 'slot-config': slots, ...options });
const link = (node, address) => node.call('RAFT.SHARDGROUP', 'LINK', address);
const lastIndex = async (node) => (await node.info('raft')).raft_current_index;
const rangesOf = async (node) => (await node.call('CLUSTER', 'SLOTS')).map(([start, end]) => `${start}:${end}`);

describe('shardgroups', () => {
  const nodes = useNodes();
  const single = async (slots, options) => (await nodes().group(1, owning(slots, options)))[0];

  it('link both ways through followers and localhost, and again without a change', async () => {
    const [low, high] = await Promise.all([LOW, HIGH].map((slots) => nodes().group(2, owning(slots))));
    await refuses(low[0], ['GET', HIGH_KEY], 'CLUSTERDOWN Hash slot is not served');
    assert.equal((await readFields(low[0], ['CLUSTER', 'INFO'])).cluster_state, 'fail');
    assert.equal(await link(low[1], `localhost:${high[1].port}`), 'OK');
    await waitForCluster([...low, ...high]);
    for (const node of low) await refuses(node, ['SET', HIGH_KEY, 1], `MOVED ${slotOf(HIGH_KEY)} ${high[0].addr}`);
    for (const node of high) await refuses(node, ['GET', LOW_KEY], `MOVED ${slotOf(LOW_KEY)} ${low[0].addr}`);
    for (const node of low) await refuses(node, ['MGET', LOW_KEY, HIGH_KEY], /^CROSSSLOT /);
    const before = [await lastIndex(low[0]), await lastIndex(high[0])];
    assert.deepEqual([await link(low[0], high[0].addr), await link(high[1], low[1].addr)], ['OK', 'OK']);
    assert.deepEqual([await lastIndex(low[0]), await lastIndex(high[0])], before);
  });

  it('refuse a link that cannot work, say why, and change nothing', async () => {
    const [node, rival, [unsharded], fresh, absent] = await Promise.all([
      single('0:99,200'),
      single('90:300'),
      nodes().group(1),
      nodes().start(),
      nodes().plan(),
    ]);
    const cases = [
      [rival, /claims slots 90-99,200, already served by shardgroup/],
      [node, /cannot be linked to itself/],
      [unsharded, RegExp(`${unsharded.addr} runs with sharding no`)],
      [fresh, /No Raft Cluster/],
      [absent, RegExp(`${absent.addr} cannot be reached`)],
    ];
    for (const [{ addr }, message] of cases) await refuses(node, `RAFT.SHARDGROUP LINK ${addr}`, message);
    assert.deepEqual([await rangesOf(node), await rangesOf(rival)], [['0:99', '200:200'], ['90:300']]);
  });

  it("take a group on the operator's word with ADD, and keep it through a snapshot and a restart", async () => {
    const [node, absent] = [await single(LOW), await nodes().plan()];
    const add = (ranges, member = `${OTHER}00000001 ${absent.addr}`) =>
      `RAFT.SHARDGROUP ADD ${OTHER} 1 1 ${ranges} ${member}`;
    await refuses(node, add('8000 9000 1 0'), /claims slots 8000-8191, already served/);
    await refuses(node, add('9000 8999 1 0'), /invalid end slot 8999/);
    await refuses(node, add('9000 16384 1 0'), /invalid end slot 16384/);
    await refuses(node, add('9000 9001 4 0'), /invalid range type 4/);
    await refuses(node, add('9000 9001 1'), /wrong number of arguments/);
    await refuses(node, add('9000 9001 1 0', `1 ${absent.addr}`), /invalid cluster id/);
    assert.equal(await node.call(...add('8192 16383 1 0').split(' ')), 'OK');
    await refuses(node, add('8192 16383 1 0'), /already known/);
    await node.call('RAFT.DEBUG', 'COMPACT');
    await node.stop();
    await node.start();
    assert.equal(await redirectOf(node, HIGH_KEY), `MOVED ${slotOf(HIGH_KEY)} ${absent.addr}`);
  });

  it('spread one link to the whole cluster, and log nothing while gossip brings no news', async () => {
    const often = { 'shardgroup-update-interval': 20 };
    const all = await Promise.all(['0:99', '100:199', '200:16383'].map((slots) => single(slots, often)));
    await link(all[0], all[1].addr);
    await link(all[2], all[1].addr);
    await waitForCluster(all);
    const state = () => Promise.all(all.map(async (node) => [await lastIndex(node), node.log]));
    const commandsOf = async (node) => Number((await node.info('stats')).total_commands_processed);
    const before = await state();
    const start = await commandsOf(all[0]);
    let polls = 0;
    await waitFor(async () => (await commandsOf(all[0])) - ++polls >= start + 10);
    assert.deepEqual(await state(), before);
  });

  it('follow a group whose nodes are all replaced, without waiting for the gossip interval', async () => {
    const seldom = { 'shardgroup-update-interval': 600_000 };
    const [watcher, old] = await Promise.all([single(LOW, seldom), nodes().group(2, owning(HIGH, seldom))]);
    await link(watcher, old[0].addr);
    await old[0].call('SET', HIGH_KEY, 'kept');
    const members = [...old];
    for (const leaving of old) {
      const fresh = await nodes().start(owning(HIGH, seldom));
      await fresh.call('RAFT.CLUSTER', 'JOIN', leaving.addr);
      members.push(fresh);
      await waitForGroup(members);
      await fresh.call('RAFT.NODE', 'REMOVE', await idOf(members.shift()));
      await leaving.stop();
    }
    await waitFor(async () => {
      const [, [, , ...listed]] = await watcher.call('CLUSTER', 'SLOTS');
      const leader = members.find(({ port }) => port === listed[0][1]);
      return listed.length === 2 && (await leader.call('GET', HIGH_KEY)) === 'kept';
    });
  });

  it('say once that a linked group is gone, and once that it is back', async () => {
    const [low, high] = await Promise.all([single(LOW), single(HIGH)]);
    await link(low, high.addr);
    await high.stop();
    await low.call('CONFIG', 'SET', 'shardgroup-update-interval', 20);
    await waitForLog(low, /cannot probe/);
    await high.start();
    await waitForLog(low, /answers again/);
    assert.equal(low.log.match(/cannot probe/g).length, 1);
  });

  it('give neither old data nor an old slot map while a restarted node replays its log', async () => {
    const [low, high] = await Promise.all([single(LOW, { 'election-timeout': 10_000 }), single(HIGH)]);
    for (let i = 0; i < 40; i++) await low.call('SET', LOW_KEY, Buffer.alloc(300_000));
    await link(low, high.addr);
    await low.call('SET', LOW_KEY, 'last');
    await low.stop();
    await low.start();
    const [redirect, value] = await Promise.all([redirectOf(low, HIGH_KEY), readLocally(low, 'STRLEN', LOW_KEY)]);
    assert.equal(redirect, `MOVED ${slotOf(HIGH_KEY)} ${high.addr}`);
    assert.equal(value, 'last'.length);
  });

  it('serve no foreign slot on a node that restarts with sharding no', async () => {
    const node = await single(LOW);
    await node.stop();
    node.options = {};
    await (await node.start()).call('SET', LOW_KEY, 1);
    await refuses(node, ['MSET', LOW_KEY, 1, HIGH_KEY, 2], /^CROSSSLOT /);
  });
});
