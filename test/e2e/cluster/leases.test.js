import assert from 'node:assert/strict';
import { findLeader, readFields, useSandbox, waitFor } from '../../support/nodes/processes.js';

describe('quorum-reads lease', () => {
  const sandbox = useSandbox();

  it('serves reads under a lease, and none that is stale when a frozen leader wakes', async () => {
    const group = await sandbox().startGroup(3, { 'quorum-reads': 'lease' });
    const old = await findLeader(group);
    await old.call('SET', 'k', 'old');
    const readsByLease = async () => {
      assert.equal(await old.call('GET', 'k'), 'old');
      return Number((await readFields(old, ['INFO', 'raft'])).raft_read_batches_by_lease) > 0;
    };
    await waitFor(readsByLease, { what: 'a read under a lease' });

    old.pause();
    const others = group.filter((node) => node !== old);
    await others[0].call('RAFT.TIMEOUT_NOW');
    const write = async () => (await findLeader(others)).call('SET', 'k', 'new').catch(() => undefined);
    await waitFor(write, { what: 'a write on the successor' });
    const reply = old.call('GET', 'k').catch(({ message }) => message);
    old.resume();
    assert.match(await reply, /^(new$|MOVED |CLUSTERDOWN |TIMEOUT )/);
  });
});
