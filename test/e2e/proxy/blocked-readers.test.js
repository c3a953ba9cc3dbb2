// On real processes: a stream reader behind the proxy, while its group changes leader again and again.
import assert from 'node:assert/strict';
import { findLeader, keyInGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { HANG_TIMEOUT_MS } from '../../support/nodes/timeouts.js';

const HAND_OVERS = 20;
const KEY = keyInGroup(0, 2);

describe('a blocked XREAD $ through the proxy, on real processes', () => {
  const sandbox = useSandbox();

  it('misses no entry that a new leader acknowledges', async () => {
    const [group, [proxy]] = await sandbox().startCluster(2, 2);
    await proxy.call('CONFIG', 'SET', 'cluster-proxy', 'yes');
    const reader = sandbox().connect(proxy);
    for (let round = 1; round <= HAND_OVERS; round++) {
      const leader = await findLeader(group);
      const successor = group.find((node) => node !== leader);
      const read = reader.call('XREAD', 'BLOCK', HANG_TIMEOUT_MS, 'STREAMS', KEY, '$');
      await waitFor(async () => (await leader.info('clients')).blocked_clients === '1');
      // The proxy sleeps, so that the entry is there before it can send the command again.
      proxy.pause();
      await leader.call('RAFT.TRANSFER_LEADER');
      const id = await waitFor(() => successor.call('XADD', KEY, `${round}-0`, 'f', 'v').catch(() => undefined));
      proxy.resume();
      assert.deepEqual(await read, [[KEY, [[id, ['f', 'v']]]]]);
    }
  });
});
