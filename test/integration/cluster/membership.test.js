import assert from 'node:assert/strict';
import {
  idOf,
  leaderFirst,
  readLocally,
  refuses,
  useNodes,
  waitForField,
  waitForLog,
} from '../../support/nodes/in-process.js';
import { findLeader, freePort, slotOf, waitFor, waitForGroup } from '../../support/nodes/processes.js';
import { setElectionTimeout } from '../../support/nodes/timeouts.js';

const remove = (node, id) => node.call('RAFT.NODE', 'REMOVE', id);
const waitForValue = (node, key, value) => waitFor(async () => (await readLocally(node, 'GET', key)) === value);

describe('membership', () => {
  const nodes = useNodes();

  it('keeps a place with NODE ADD, which does not count until its node joins and catches up', async () => {
    const [leader] = await nodes().group(1);
    const [byId, byAddress] = [await nodes().plan({ id: 7 }), await nodes().plan()];
    const { raft_dbid: dbid } = await leader.info('raft');
    assert.deepEqual(await leader.call('RAFT.NODE', 'ADD', 7, byId.addr), [7, dbid]);
    const [chosenId] = await leader.call('RAFT.NODE', 'ADD', 0, byAddress.addr);
    assert.equal(await leader.call('SET', 'a', 1), 'OK');
    const info = await leader.info('raft');
    assert.deepEqual([info.raft_num_nodes, info.raft_num_voting_nodes], ['3', '1']);
    await refuses(leader, 'RAFT.TRANSFER_LEADER 7', 'ERR Node 7 is not a voting member');
    for (const node of [byId, byAddress]) await (await node.start()).call('RAFT.CLUSTER', 'JOIN', leader.addr);
    await waitForGroup([leader, byId, byAddress]);
    assert.deepEqual([await idOf(byId), await idOf(byAddress)], ['7', `${chosenId}`]);
  });

  it('removes a follower, which says so and serves nothing, also after a restart', async () => {
    const [leader, follower] = await nodes().group(3);
    const id = await idOf(follower);
    assert.equal(await remove(follower, id), 'OK');
    await waitForLog(follower, /was removed from shardgroup \w+, and stops serving/);
    assert.equal((await readLocally(follower, 'GET', 'a')).message, `MOVED ${slotOf('a')} ${leader.addr}`);
    await follower.stop();
    await follower.start();
    assert.equal((await follower.info('raft')).raft_state, 'removed');
    for (const command of ['GET a', 'RAFT.CLUSTER INIT', `RAFT.CLUSTER JOIN ${leader.addr}`]) {
      await refuses(follower, command, /^NOCLUSTER This node was removed/);
    }
    await refuses(leader, `RAFT.NODE ADD ${id} ${follower.addr}`, /has already been used/);
  });

  it('removes the leader, and the others go on with its data', async () => {
    const [leader, ...others] = await nodes().group(3);
    await leader.call('SET', 'a', 1);
    assert.equal(await remove(leader, await idOf(leader)), 'OK');
    await waitForField(leader, 'raft_state', 'removed');
    const successor = await findLeader(others);
    assert.equal(await successor.call('INCR', 'a'), 2);
    assert.equal((await successor.info('raft')).raft_num_nodes, '2');
  });

  it('tells a node that was down of its removal, and is not disturbed by it', async () => {
    const [leader, live, down] = await nodes().group(3);
    const id = await idOf(down);
    await down.stop();
    await waitFor(async () => /slave,fail\? .* disconnected/.test(await leader.call('CLUSTER', 'NODES')));
    await waitForField(leader, 'connected_slaves', 1);
    await refuses(leader, `RAFT.TRANSFER_LEADER ${id}`, /not within reach/);
    await refuses(leader, `RAFT.NODE REMOVE ${await idOf(live)}`, /remove the dead ones first/);
    await remove(live, id);
    const { raft_current_term: term } = await leader.info('raft');
    await waitForField(await down.start(), 'raft_state', 'removed');
    assert.equal(await leader.call('SET', 'a', 1), 'OK');
    assert.equal((await leader.info('raft')).raft_current_term, term);
  });

  it('moves leadership by TRANSFER_LEADER, TIMEOUT_NOW and CLUSTER FAILOVER', async () => {
    let group = await nodes().group(3);
    const ways = [
      async (target) => group[0].call('RAFT.TRANSFER_LEADER', await idOf(target)),
      async (target) => group[2].call('RAFT.TRANSFER_LEADER', await idOf(target)),
      (target) => target.call('CLUSTER', 'FAILOVER'),
      (target) => target.call('CLUSTER', 'FAILOVER', 'FORCE'),
      (target) => target.call('RAFT.TIMEOUT_NOW'),
    ];
    for (const [i, way] of ways.entries()) {
      const [leader, target] = group;
      assert.equal(await leader.call('INCR', 'n'), i + 1);
      for (const node of group) await waitForValue(node, 'n', `${i + 1}`);
      assert.equal(await way(target), 'OK');
      await waitForField(target, 'raft_role', 'leader');
      group = await leaderFirst(group);
    }
    assert.equal(await group[0].call('RAFT.TRANSFER_LEADER'), 'OK');
    assert.notEqual(await findLeader(group), group[0]);
  });

  it('follows each node, the leader too, to a new address', async () => {
    const group = await nodes().group(3);
    for (const node of group) {
      await node.stop();
      node.port = await freePort();
      await node.start();
      const ports = group.map(({ port }) => port).sort();
      for (const witness of group) {
        await waitFor(async () => {
          const [[, , ...listed]] = await witness.call('CLUSTER', 'SLOTS');
          return `${listed.map(([, port]) => port).sort()}` === `${ports}`;
        });
      }
    }
    const [leader, follower] = await leaderFirst(group);
    await leader.call('SET', 'a', 1);
    await refuses(follower, 'GET a', `MOVED ${slotOf('a')} ${leader.addr}`);
  });

  it('catches up a far-behind follower and a new node by snapshot', async () => {
    const [leader, , behind] = await nodes().group(3, { 'log-max-file-size': 32_000 });
    await behind.stop();
    const writes = Array.from({ length: 500 }, (_, i) => ['SET', `key:${i}`, `${i}`.repeat(100)]);
    await nodes().connect(leader).pipeline(writes);
    await leader.call('RAFT.DEBUG', 'COMPACT');
    await leader.call('SET', 'last', 'write');
    const fresh = await nodes().start();
    await Promise.all([behind.start(), fresh.call('RAFT.CLUSTER', 'JOIN', leader.addr)]);
    for (const node of [behind, fresh]) {
      await waitForValue(node, 'last', 'write');
      assert.equal(await readLocally(node, 'DBSIZE'), 501);
      assert.equal((await node.info('raft')).raft_snapshots_received, '1');
    }
  });

  it("lets neither an empty directory nor another group's node stand in for a member", async () => {
    const [leader, member] = await nodes().group(2);
    const id = await idOf(member);
    await member.stop();
    member.wipe();
    await member.start();
    await waitForLog(member, RegExp(`refused a link meant for node ${id} .* empty data directory`));
    await waitForLog(leader, RegExp(`a link to node ${id} .* was refused: NOCLUSTER`));
    const [, dbid] = (await member.call('RAFT.CLUSTER', 'INIT')).split(' ');
    for (const node of [leader, member]) await waitForLog(node, RegExp(`belongs to shardgroup ${dbid}`));
    await setElectionTimeout([leader], 500);
    await refuses(leader, 'SET a 1', /^(CLUSTERDOWN|TIMEOUT) /);
    assert.equal(await member.call('DBSIZE'), 0);
  });
});
