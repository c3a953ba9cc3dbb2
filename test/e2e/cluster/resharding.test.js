import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { Cluster } from 'ioredis';
import { createCluster } from 'redis';
import { slotsOf } from '#src/admin/balance.js';
import {
  findLeader,
  keyInGroup,
  slotOf,
  useSandbox,
  waitFor,
  waitForCluster,
  waitForGroup,
} from '../../support/nodes/processes.js';
import { moveSlots } from '../../support/nodes/slot-moves.js';
import { setDefaultElectionTimeout } from '../../support/nodes/timeouts.js';

const GROUP_COUNT = 3;
/** A quarter of each group's slots. */
const SLOTS_FROM_EACH = 1365;
const WORKERS = 8;
const COUNTERS_PER_WORKER = 25;
const ROUNDS_PER_PHASE = 200;
const LARGE_BYTES = 100 * 2 ** 20;

/** Each worker has counters of its own, so a write that is lost or doubled shows in the very next reply. */
function startLoad(name, client) {
  const expected = new Map();
  const errors = [];
  let rounds = 0;
  let isRunning = true;
  client.on('error', (error) => errors.push(error));
  async function work(worker) {
    for (let i = 0; isRunning; i++, rounds++) {
      const [counter, fresh] = [`${name}:${worker}:counter:${i % COUNTERS_PER_WORKER}`, `${name}:${worker}:${i}`];
      const count = Math.floor(i / COUNTERS_PER_WORKER) + 1;
      assert.deepEqual(await Promise.all([client.incr(counter), client.set(fresh, `${i}`)]), [count, 'OK']);
      assert.equal(await client.get(fresh), `${i}`);
      expected.set(counter, `${count}`).set(fresh, `${i}`);
    }
  }
  const workers = Array.from({ length: WORKERS }, (_, i) => work(i).catch((error) => errors.push(error)));
  return {
    client,
    expected,
    async progress() {
      const goal = rounds + ROUNDS_PER_PHASE;
      await waitFor(() => rounds >= goal || errors.length > 0, { what: `${name} to go on` });
      assert.deepEqual(errors, [], name);
    },
    async stop() {
      isRunning = false;
      await Promise.all(workers);
      return errors;
    },
  };
}

describe('resharding real processes', () => {
  const sandbox = useSandbox({ shared: true });
  let groups, added;

  before(async () => {
    [groups, added] = await Promise.all([
      sandbox().startCluster(GROUP_COUNT),
      sandbox().startGroup(3, { sharding: 'yes', 'slot-config': '' }),
    ]);
  });

  const sizeOf = async (group) => (await findLeader(group)).call('DBSIZE');
  const move = async (from, to, ...range) => moveSlots(await findLeader(from), await findLeader(to), ...range);

  it('shows ioredis and node-redis no error while three groups become four, and three again', async () => {
    const { host, port, addr } = groups[0][1];
    const ioredis = new Cluster([{ host, port }]);
    const nodeRedis = await createCluster({ rootNodes: [{ url: `redis://${addr}` }] }).connect();
    const loads = [startLoad('ioredis', ioredis), startLoad('node-redis', nodeRedis)];
    const progress = () => Promise.all(loads.map((load) => load.progress()));
    const shares = groups.map((group, i) => {
      const { start } = slotsOf(i + 1, GROUP_COUNT);
      return { group, range: [start, start + SLOTS_FROM_EACH - 1] };
    });
    try {
      await progress();
      await added[0].call('RAFT.SHARDGROUP', 'LINK', addr);
      await waitForCluster(added);
      await waitFor(async () => {
        const views = await Promise.all(
          groups.map(async (group) => (await findLeader(group)).call('CLUSTER', 'NODES')),
        );
        return views.every((view) => view.includes(added[0].addr));
      });
      await Promise.all(shares.map(({ group, range }) => move(group, added, ...range)));
      await progress();
      assert.ok((await sizeOf(added)) > 0);
      for (const { group, range } of shares) await move(added, group, ...range);
      await progress();
      assert.deepEqual(await Promise.all(loads.map((load) => load.stop())), [[], []]);
      for (const { client, expected } of loads) {
        assert.deepEqual(await Promise.all([...expected.keys()].map((key) => client.get(key))), [...expected.values()]);
      }
    } finally {
      await Promise.all(loads.map((load) => load.stop()));
      ioredis.disconnect();
      nodeRedis.destroy();
    }
    const sum = (counts) => counts.reduce((total, count) => total + count);
    assert.equal(await sizeOf(added), 0);
    assert.equal(sum(await Promise.all(groups.map(sizeOf))), sum(loads.map(({ expected }) => expected.size)));
  });

  it('moves a value of 100 MB with no election', async () => {
    const [from, to] = groups;
    const terms = () => Promise.all([...from, ...to].map(async (node) => (await node.info('raft')).raft_current_term));
    const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');
    const [key, value] = [keyInGroup(0, GROUP_COUNT, 'large'), Buffer.alloc(LARGE_BYTES, randomBytes(65_537))];
    await sandbox()
      .connect(await findLeader(from))
      .call('SET', key, value);
    await waitForGroup(from);
    await setDefaultElectionTimeout([...from, ...to]);
    const before = await terms();
    assert.ok((await move(from, to, slotOf(key))).bytes_sent >= LARGE_BYTES);
    const reader = sandbox().connect(await findLeader(to), { buffers: true });
    assert.equal(digest(await reader.call('GET', key)), digest(value));
    assert.deepEqual(await terms(), before);
  });
});
