import assert from 'node:assert/strict';
import { succeeds } from '../../support/clients/cluster-cli.js';
import { refuses, useNodes } from '../../support/nodes/in-process.js';
import { freshSlot, linkedGroups, storeEveryType } from '../../support/nodes/linked-groups.js';
import { waitFor } from '../../support/nodes/processes.js';

describe('stray keys', () => {
  const nodes = useNodes({ shared: true });
  let holder, follower, owner;

  /** The slot goes to the other group without its keys. */
  async function strand(slot) {
    await holder.call('CLUSTER', 'DELSLOTS', slot);
    await owner.call('CLUSTER', 'ADDSLOTS', slot);
  }

  before(async () => {
    [[holder, follower], [owner]] = await linkedGroups(nodes(), [2, 1], { 'cluster-proxy': 'yes' });
  });

  it('of every type are listed, saved with their deadlines, and deleted on every node', async () => {
    const { slot, key } = freshSlot();
    const [from, to] = [holder, owner].map((node) => nodes().connect(node, { buffers: true }));
    const { keys, reads, expected } = await storeEveryType(from, key);
    await holder.call('SET', 'served', 1);
    await strand(slot);
    assert.deepEqual(await holder.call('RAFT.STRAY', 'SLOTS'), [[slot, slot, keys.length]]);
    for (const name of keys) {
      const [value, deadlineMs] = await from.call('RAFT.STRAY', 'DUMP', name);
      await to.call('RESTORE', name, Math.max(0, deadlineMs), value, 'ABSTTL');
    }
    assert.deepEqual(await to.pipeline(reads), expected);
    for (const name of ['served', key('absent')]) assert.equal(await holder.call('RAFT.STRAY', 'DUMP', name), null);

    assert.equal(await holder.call('RAFT.STRAY', 'DELETE', 0, slot - 1, slot + 1, 16383), 0);
    assert.equal(await holder.call('RAFT.STRAY', 'DELETE', 0, 16383), keys.length);
    await waitFor(async () => (await follower.info()).db0.startsWith('keys=1,'));
    assert.equal(await holder.call('GET', 'served'), '1');
    assert.deepEqual(await to.pipeline(reads), expected);
  });

  it('go to the owner by MIGRATE, unless it has such a key', async () => {
    const { slot, key } = freshSlot();
    await holder.call('MSET', key('free'), 'old', key('taken'), 'old');
    await strand(slot);
    await owner.call('SET', key('taken'), 'new');
    const migrate = (name) => holder.call('MIGRATE', owner.host, owner.port, key(name), 0, 30_000);
    assert.equal(await migrate('free'), 'OK');
    await assert.rejects(migrate('taken'), /BUSYKEY/);
    assert.deepEqual(await owner.call('MGET', key('free'), key('taken')), ['old', 'new']);
    assert.equal(await holder.call('RAFT.STRAY', 'DELETE', slot, slot), 1);
  });

  it('are for the leader, and for a user with the right to every key', async () => {
    await refuses(follower, ['RAFT.STRAY', 'SLOTS'], new RegExp(`^MOVED \\d+ ${holder.addr}`));
    await refuses(holder, ['RAFT.STRAY', 'DELETE', 1, 2, 3], /has no end/);
    await refuses(holder, ['RAFT.STRAY', 'DELETE', 0, 16384], /Invalid or out of range slot/);
    const userWith = async (pattern) => {
      await holder.call('ACL', 'SETUSER', 'limited', 'reset', 'on', '>pw', pattern, '+@all');
      return nodes().connect(holder, { auth: { user: 'limited', password: 'pw' } });
    };
    await refuses(await userWith('~a*'), ['RAFT.STRAY', 'DUMP', 'a'], /^NOPERM .* keys/);
    const reader = await userWith('%R~*');
    assert.equal(await reader.call('RAFT.STRAY', 'DUMP', 'a'), null);
    await refuses(reader, ['RAFT.STRAY', 'DELETE', 0, 1], /^NOPERM .* keys/);
  });

  it('are warned of by a write-off, which serves them again', async () => {
    const { slot, key } = freshSlot();
    await holder.call('SET', key('k'), 'old');
    await strand(slot);
    await owner.halt();
    const report = await succeeds('write-off', holder, owner, '--accept-data-loss');
    assert.match(report, /has stray keys, and serves any in a slot that it is given/);
    assert.equal(await holder.call('GET', key('k')), 'old');
  });
});
