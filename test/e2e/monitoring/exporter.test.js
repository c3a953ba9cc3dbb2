import assert from 'node:assert/strict';
import { leaderFirst } from '#src/admin/waiting.js';
import { freePort, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const EXPORTER = 'prometheus-redis-exporter';
const SLOW_SCRIPT = 'local n = 0 for i = 1, 2000000 do n = n + i end';

describe(EXPORTER, () => {
  const sandbox = useSandbox();

  it('scrapes a leader and a follower, and logs no error', async function () {
    requireTools(this, EXPORTER);
    const [leader, follower] = await leaderFirst(await sandbox().startGroup(2, { 'latency-monitor-threshold': 1 }));
    await leader.call('SET', 'k', 'v');
    await leader.call('EVAL', SLOW_SCRIPT, 0);
    await waitFor(async () => (await follower.info('keyspace')).db0);

    for (const [node, role] of [
      [leader, 'master'],
      [follower, 'slave'],
    ]) {
      const address = `127.0.0.1:${await freePort()}`;
      const { child, finished } = sandbox().spawn(EXPORTER, [
        ...['-web.listen-address', address, '-redis.addr', `redis://${node.addr}`],
        ...['-include-system-metrics', '-include-config-metrics', '-export-client-list', '-ping-on-connect'],
      ]);
      const scrape = async () => (await fetch(`http://${address}/metrics`)).text();
      await waitFor(scrape, { what: 'the exporter to listen' });
      // The second scrape also meets the statistics of the first one's commands.
      const metrics = await scrape();
      child.kill();
      const { stdout, stderr } = await finished;
      assert.match(stdout + stderr, /level=info/);
      assert.doesNotMatch(stdout + stderr, /level=(?!info)/);
      for (const expected of [
        /^redis_up 1$/m,
        /^redis_exporter_last_scrape_error\{err=""\} 0$/m,
        new RegExp(`^redis_instance_info\\{.*role="${role}"`, 'm'),
        /^redis_db_keys\{db="db0"\} 1$/m,
        /^redis_memory_used_peak_bytes [1-9]/m,
        /^redis_mem_fragmentation_ratio [1-9]/m,
        /^redis_total_system_memory_bytes [1-9]/m,
        /^redis_latency_percentiles_usec\{cmd="info",quantile="99"\} /m,
        ...(node === leader ? [/^redis_latency_spike_duration_seconds\{event_name="command"\} /m] : []),
      ])
        assert.match(metrics, expected);
    }
  });
});
