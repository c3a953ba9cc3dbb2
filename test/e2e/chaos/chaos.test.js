import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { runChaos } from '../../support/chaos/chaos.js';
import { FAULTS } from '../../support/chaos/faults.js';
import { MOVE_FAULTS } from '../../support/chaos/move-faults.js';

describe('chaos on real processes', () => {
  it('finds a cluster linearizable through a short share of faults', async () => {
    const faults = { ...MOVE_FAULTS, ...FAULTS };
    const plan = { seconds: 12, seed: 1, groups: 2, clients: 9, proxy: 'mixed', faults };
    const { error, dir, faultCounts } = await runChaos(plan);
    assert.equal(error, undefined, `${error?.message}\nthe timeline and the logs are in ${dir}`);
    assert.notDeepEqual(faultCounts, {});
  });

  describe('when a node misbehaves', () => {
    let dir;
    afterEach(() => dir && rmSync(dir, { recursive: true, force: true }));

    async function failureOf(fault) {
      let struck;
      const faults = { once: (scene) => (struck ??= fault(scene)) };
      const result = await runChaos({ seconds: 1, seed: 1, groups: 1, clients: 3, faults, checksPrefix: false });
      dir = result.dir;
      assert.ok(result.error, 'the run passed');
      return readFileSync(join(dir, 'failure.txt'), 'utf8');
    }

    it('reports lost writes with a history, the timeline and the logs', async () => {
      const failure = await failureOf(async ({ cluster, group, note }) => {
        const leader = () => cluster.leaderOf(group);
        // With this many keys, some are of objects that clients have left, and whose writes they saw acknowledged.
        await cluster.until(async () => (await (await leader()).ask('DBSIZE')) >= 14);
        await cluster.until(async () => (await (await leader()).ask('FLUSHALL')) === 'OK');
        note('emptied');
      });
      assert.match(failure, /is not linearizable:\n.* ms {2}client /);
      assert.match(readFileSync(join(dir, 'timeline.txt'), 'utf8'), /group 1, once: emptied/);
      assert.equal(readdirSync(dir).filter((name) => name.endsWith('.log')).length, 3);
    });

    it('reports a node that exits by itself, and ends even a stopped process', async () => {
      let pids;
      const failure = await failureOf(async ({ cluster, group: { nodes } }) => {
        pids = cluster.sandbox.nodes.map(({ pid }) => pid);
        nodes[0].pause();
        await nodes[1].ask('SHUTDOWN', 'NOW');
        await cluster.failure;
      });
      assert.match(failure, /ended by itself with exit code 0; see \d+\.log/);
      for (const pid of pids) assert.throws(() => process.kill(pid, 0), { code: 'ESRCH' });
    });
  });
});
