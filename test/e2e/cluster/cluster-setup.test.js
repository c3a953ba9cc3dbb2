import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { refuses } from '../../support/nodes/in-process.js';
import { slotOf, useSandbox, waitFor } from '../../support/nodes/processes.js';

const SLOT = slotOf('k');
const idOf = (node) => node.call('CLUSTER', 'MYID');
const rangesOf = async (node) => (await node.call('RAFT.SHARDGROUP', 'GET'))[1].map(([start, end]) => [start, end]);

describe("Redis's commands for setting up a cluster", () => {
  const sandbox = useSandbox();
  const start = () => sandbox().startNode({ sharding: 'yes' });

  it('adds and deletes slots, all or none, and keeps their keys', async () => {
    const node = await start();
    const id = await idOf(node);
    assert.equal(
      await node.call('CLUSTER', 'NODES'),
      `${id} ${node.addr}@${node.port} myself,master - 0 0 0 connected\n`,
    );
    assert.deepEqual(await node.call('CLUSTER', 'SLOTS'), []);
    await refuses(node, 'CLUSTER ADDSLOTS 1 1', 'ERR Slot 1 specified multiple times');
    await node.call('CLUSTER', 'ADDSLOTSRANGE', 1, 5, SLOT, SLOT);
    await node.call('SET', 'k', 'v');
    await refuses(node, 'CLUSTER ADDSLOTS 0 5', 'ERR Slot 5 is already busy');
    await refuses(node, 'CLUSTER DELSLOTS 5 6', 'ERR Slot 6 is already unassigned');
    await refuses(node, 'CLUSTER ADDSLOTSRANGE 7 8 9', /wrong number of arguments/);
    await refuses(node, 'CLUSTER SET-CONFIG-EPOCH 1', /no epoch to set/);
    await refuses(node, `RAFT.SHARDGROUP REPLACE 1 ${id.slice(0, 32)} 0 1 ${id} ${node.addr}`, /external-sharding yes/);
    await node.call('CLUSTER', 'DELSLOTS', 3, SLOT);
    assert.deepEqual(await rangesOf(node), [
      [1, 2],
      [4, 5],
    ]);
    await refuses(node, 'CLUSTER RESET', /containing keys/);
    const replies = await sandbox()
      .connect(node)
      .pipeline([['MULTI'], ['CLUSTER', 'DELSLOTS', SLOT], ['CLUSTER', 'ADDSLOTS', SLOT], ['EXEC']]);
    assert.deepEqual(replies[3].map(String), [`ReplyError: ERR Slot ${SLOT} is already unassigned`, 'OK']);
    await node.kill();
    await node.start();
    assert.equal(await waitFor(() => node.call('GET', 'k')), 'v');
  });

  it("meets an empty node, and never takes another group's slot", async () => {
    const [owner, other] = await Promise.all([start(), start()]);
    await owner.call('CLUSTER', 'ADDSLOTS', SLOT);
    await owner.call('CLUSTER', 'MEET', other.host, other.port);
    const replies = await sandbox()
      .connect(other)
      .pipeline([['MULTI'], ['CLUSTER', 'DELSLOTS', SLOT], ['CLUSTER', 'ADDSLOTS', SLOT], ['EXEC']]);
    assert.match(replies[3][1].message, /already busy/);
    await refuses(other, 'GET k', `MOVED ${SLOT} ${owner.addr}`);
    await refuses(owner, 'CLUSTER RESET', /last node of a shardgroup that serves slots/);
    await refuses(owner, `CLUSTER FORGET ${await idOf(owner)}`, /can't forget myself/);
    await refuses(owner, `CLUSTER FORGET ${'0'.repeat(40)}`, /Unknown node/);
    await refuses(other, `CLUSTER REPLICATE ${await idOf(other)}`, /replicate myself/);
    await other.call('CLUSTER', 'RESET', 'HARD');
    assert.equal((await owner.call('CLUSTER', 'SHARDS')).length, 1);
  });

  it('sends clients to an added group for its migrating slots, and not for its importing ones', async () => {
    const [node, absent] = [await start(), await sandbox().planNode()];
    await node.call('CLUSTER', 'ADDSLOTS', 0);
    const id = 'a'.repeat(32);
    const ranges = [SLOT, SLOT, 3, 7, slotOf('j'), slotOf('j'), 2, 7];
    await node.call('RAFT.SHARDGROUP', 'ADD', id, 2, 1, ...ranges, `${id}00000001`, absent.addr);
    await refuses(node, 'GET k', `MOVED ${SLOT} ${absent.addr}`);
    await refuses(node, 'GET j', 'CLUSTERDOWN Hash slot is not served');
  });

  it('resets a follower, which takes nothing of its old group into a new one', async () => {
    const [leader, follower] = await sandbox().startGroup(2, { sharding: 'yes' });
    await leader.call('SET', 'k', 'v');
    const [leaderId, followerId] = [await idOf(leader), await idOf(follower)];
    const [line, ...others] = await leader.call('CLUSTER', 'REPLICAS', leaderId);
    assert.deepEqual([line.split(' ')[0], others], [followerId, []]);
    await refuses(leader, `CLUSTER SLAVES ${followerId}`, 'ERR The specified node is not a master');
    await refuses(follower, `CLUSTER FORGET ${leaderId}`, "ERR Can't forget my master!");
    await waitFor(async () => (await follower.call('CLUSTER', 'COUNTKEYSINSLOT', SLOT)) === 1);
    await follower.call('RAFT.DEBUG', 'COMPACT');
    await follower.call('CLUSTER', 'RESET');
    assert.deepEqual(
      readdirSync(follower.dir).filter((name) => /^(snapshot|identity|vote)/.test(name)),
      [],
    );
    assert.equal(await leader.call('CLUSTER', 'FORGET', followerId), 'OK');
    assert.equal(await leader.call('GET', 'k'), 'v');
    await follower.call('CLUSTER', 'ADDSLOTS', SLOT);
    await follower.kill();
    await follower.start();
    await waitFor(() => follower.call('SET', '{k}2', 'new'));
    assert.deepEqual(await follower.call('KEYS', '*'), ['{k}2']);
  });
});
