import assert from 'node:assert/strict';
import { infoOf, scenario } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const MONITORED = { 'latency-monitor-threshold': '1' };
const eventsOf = async (world, machine) => (await world.must(machine, 'LATENCY', 'LATEST')).map(([event]) => event);

/** From now on, each reading of the machine's clock finds that it has worked for a while. */
function slowDown(machine) {
  machine.takeWorkMs = () => 1.5;
}

describe('what a node says of time', () => {
  scenario(
    'names each kind of slow work, once it is asked to',
    [1],
    async (world, { leader }) => {
      slowDown(leader);
      await world.must(leader, 'SET', 'k', 'v');
      assert.deepEqual(await eventsOf(world, leader), []);
      await world.must(leader, 'CONFIG', 'SET', ...Object.entries(MONITORED).flat());
      const comesWith = async (event, ...commands) => {
        await world.must(leader, 'LATENCY', 'RESET');
        for (const command of commands) await world.must(leader, ...command.split(' '));
        await world.until(async () => (await eventsOf(world, leader)).includes(event), `no ${event}`);
      };
      await comesWith('command', 'KEYS *');
      await comesWith('fast-command', 'GET k');
      await comesWith('aof-fsync-always', 'SET k w');
      await comesWith('snapshot', 'SAVE');
      await comesWith('expire-cycle', 'SET k v PX 50');
      await comesWith('eviction-cycle', 'SET k v', 'CONFIG SET maxmemory-policy allkeys-random maxmemory 1');
      await world.must(leader, 'CONFIG', 'SET', 'maxmemory', 0);
      await world.must(leader, 'MSET', ...Array.from({ length: 4000 }, (_, i) => `{b}${i}`));
      await comesWith('active-defrag-cycle', 'CLUSTER DELSLOTS 3300', 'TRIMSLOTS RANGES 1 3300 3300');
      await comesWith('aof-write', 'CONFIG SET log-fsync no', 'SET k v');
      await comesWith('aof-fsync', 'SET k w', 'CLUSTER SAVECONFIG');
      const { log } = leader.replica.core;
      assert.equal(log.syncedIndex, log.lastIndex);
      assert.match(await world.must(leader, 'LATENCY', 'DOCTOR'), /^aof-fsync: \d+ latency spikes .*\n.*disk/m);
    },
    { 'election-timeout': '2000', 'aof-commit-frequency-ms': '-1' },
    [1],
  );

  scenario(
    'gives the rate of the last moments',
    [1],
    async (world, { leader }) => {
      for (let i = 0; i < 100; i++) {
        void world.call(leader, 'PING');
        await world.sleep(20);
      }
      const rate = (await infoOf(world, leader)).instantaneous_ops_per_sec;
      assert.ok(Math.abs(rate - 50) <= 2, `${rate} a second`);
      await world.sleep(2500);
      assert.equal((await infoOf(world, leader)).instantaneous_ops_per_sec, 0);
    },
    {},
    [1],
  );

  scenario(
    'ends a search for hot keys after its DURATION, and samples as asked',
    [1],
    async (world, { leader }) => {
      await world.must(leader, 'HOTKEYS', 'START', 'METRICS', 1, 'NET', 'DURATION', 1, 'SAMPLE', 4);
      await world.transact(leader, ...Array(400).fill(['GET', 'early']));
      await world.sleep(1500);
      await world.transact(leader, ...Array(40).fill(['GET', 'late']));
      const [fields] = await world.must(leader, 'HOTKEYS', 'GET');
      const field = (name) => fields[fields.indexOf(name) + 1];
      assert.deepEqual([field('tracking-active'), field('collection-duration-ms')], [0, 1000]);
      assert.deepEqual(field('by-net-bytes'), ['early', field('total-net-bytes')]);
      const share = field('total-net-bytes') / field('net-bytes-all-commands-all-slots');
      assert.ok(share > 0.15 && share < 0.35, `${share}`);
    },
    {},
    [1],
  );

  scenario(
    'counts a failure report once the leader has marked a node',
    [3],
    async (world, { leader, followers }) => {
      const id = await world.must(followers[0], 'CLUSTER', 'MYID');
      const reports = () => world.must(leader, 'CLUSTER', 'COUNT-FAILURE-REPORTS', id);
      assert.equal(await reports(), 0);
      followers[0].cutPower();
      await world.until(async () => (await reports()) === 1, 'no report', 200 * ELECTION_MS);
    },
    {},
    [1],
  );

  scenario(
    'measures slots for a few clients at once, and serves others meanwhile',
    [1],
    async (world, { leader }) => {
      await world.must(leader, 'MSET', ...Array.from({ length: 40_000 }, (_, i) => `{b}${i}`));
      // Each slice then takes far longer than the requests are apart.
      slowDown(leader);
      const measure = () => world.call(leader, 'CLUSTER', 'SLOT-STATS', 'SLOTSRANGE', 3300, 3300);
      const replies = Promise.all(Array.from({ length: 6 }, measure));
      await world.nextTurn(() => leader.node.parts.keyLoads.measurements === 4);
      assert.equal(await Promise.race([replies, world.call(leader, 'PING')]), 'PONG');
      const refusals = (await replies).flatMap(({ error }) => error ?? []);
      assert.deepEqual(refusals, Array(2).fill('TRYAGAIN 4 clients are measuring slots already'));
      assert.deepEqual(await measure(), (await replies).find(Array.isArray));
    },
    { 'cluster-slot-stats-enabled': 'mem', 'log-max-file-size': '1gb' },
    [1],
  );
});
