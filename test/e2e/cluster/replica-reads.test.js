import assert from 'node:assert/strict';
import { Cluster } from 'ioredis';
import { Sockets } from '#src/net/socket-link.js';
import { systemClock } from '#src/net/system-clock.js';
import { PrefixCheck } from '../../support/checking/prefix-check.js';
import { Random } from '../../support/generators/random.js';
import { callOnce, findLeader, readFields, slotOf, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { SHORTER_ELECTIONS } from '../../support/nodes/timeouts.js';

const SUBLOGS = 8;

/** One key for each remainder of the slot, and so for each sublog. */
function spreadKeys() {
  const candidates = Array.from({ length: 200 }, (_, i) => `sequence:${i}`);
  return Array.from({ length: SUBLOGS }, (_, rest) => candidates.find((key) => slotOf(key) % SUBLOGS === rest));
}

describe('reads from followers', () => {
  const sandbox = useSandbox();

  it('show no gap across 8 sublogs, through a resync and a crash of the whole group', async () => {
    const group = await sandbox().startGroup(3, {
      ...SHORTER_ELECTIONS,
      sharding: 'yes',
      'aof-physical-sublog-count': SUBLOGS,
    });
    const leader = await findLeader(group);
    const follower = group.find((node) => node !== leader);
    const host = { network: new Sockets(), clock: systemClock };
    const check = new PrefixCheck(host, new Random(1), spreadKeys(), {
      addresses: () => group.map(({ addr }) => addr),
      readerAddresses: () => [follower.addr],
      timeoutMs: 10_000,
      maxThinkMs: 5,
    });
    sandbox().defer(() => check.stop() ?? host.network.destroyAll());
    const running = check.run(2);
    const advance = (count, steps) => {
      const goal = check.acknowledgedSteps + steps;
      return Promise.race([running, waitFor(() => check[count] >= goal, { what: `${count} to reach ${goal}` })]);
    };
    await advance('highestStepRead', 100);

    await follower.kill();
    await advance('acknowledgedSteps', 50);
    await Promise.all(
      group.filter((node) => node !== follower).map((node) => callOnce(node, ['RAFT.DEBUG', 'COMPACT'])),
    );
    await follower.start();
    await advance('highestStepRead', 100);
    assert.notEqual((await readFields(follower, ['INFO', 'raft'])).raft_snapshots_received, '0');

    await Promise.all(group.map((node) => node.kill()));
    await Promise.all(group.map((node) => node.start()));
    await advance('highestStepRead', 100);
    check.stop();
    await running;
    const last = await findLeader(group);
    for (const [place, key] of check.keys.entries())
      assert.ok(Number(await callOnce(last, ['ZSCORE', key, 'b'])) >= check.lapAfter(check.acknowledgedSteps, place));
  });

  it('are never stale for ioredis with replica-reads linearizable, on a non-voting replica', async () => {
    const options = { sharding: 'yes', 'replica-reads': 'linearizable' };
    const [leader] = await sandbox().startGroup(1, options);
    const replica = await sandbox().startNode({ ...options, voting: 'no' });
    await callOnce(replica, ['REPLICAOF', leader.host, leader.port]);
    await waitFor(async () => (await callOnce(leader, ['CLUSTER', 'SLOTS']))[0].length === 4, { what: 'the replica' });
    const cluster = new Cluster([{ host: leader.host, port: leader.port }], { scaleReads: 'slave' });
    sandbox().defer(() => cluster.disconnect());
    for (let i = 0; i < 200; i++) {
      await cluster.set('k', i);
      assert.equal(await cluster.get('k'), `${i}`);
    }
    assert.equal((await readFields(replica, ['INFO', 'stats'])).keyspace_hits, '200');
  });
});
