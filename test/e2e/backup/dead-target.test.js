// A move's target dies just after the source has fenced the slot. Each test begins where the one before it ended.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fails, json, succeeds } from '../../support/clients/cluster-cli.js';
import { useSandbox, waitFor } from '../../support/nodes/processes.js';
import { migrateTo, movesEnded, movesOf } from '../../support/nodes/slot-moves.js';

/** The slot of the keys that are tagged {b}. */
const SLOT = 3300;
const LEADER_TIMEOUT_MS = 30_000;

describe('a backup while a slot is fenced for a group that is down', () => {
  const sandbox = useSandbox({ shared: true });
  const dir = () => join(sandbox().dir, 'backup');
  const shortIdOf = async (node) => (await node.call('CLUSTER', 'MYID')).slice(0, 8);
  let source, target, sourceId, targetId;

  before(async () => {
    [[source], [target]] = await sandbox().startCluster(2, 1);
    [sourceId, targetId] = await Promise.all([source, target].map(shortIdOf));
    await source.call('SET', '{b}key', 'fenced');
    // Another backup's hold keeps the target from taking the slot, for three election timeouts.
    await target.call('CONFIG', 'SET', 'election-timeout', 60_000);
    await sandbox().connect(target).call('RAFT.BACKUP', 'HOLD');
    await source.call(...migrateTo(target, 'SLOTS', SLOT));
    await waitFor(async () => (await movesOf(source))[0].state === 'fenced');
    await target.kill();
  });

  it('fails once the group has had no leader for 30 s, names it and the slot, and leaves no file', async () => {
    const startMs = performance.now();
    const cause = `no backup was made: shardgroup ${targetId}: .*whether it took slot ${SLOT} from shardgroup ${sourceId}`;
    await fails(new RegExp(cause), 'backup', source, dir());
    assert.ok(performance.now() - startMs >= LEADER_TIMEOUT_MS);
    assert.deepEqual(readdirSync(dir()), []);
  });

  it('waits for a group that comes back, and has the key of the slot once', async () => {
    const [{ keys }] = await Promise.all([json('backup', source, dir()), target.start()]);
    assert.equal(keys, 1);
    await movesEnded(source);
    const [fresh] = await sandbox().startGroup(1);
    await succeeds('restore', fresh, dir());
    assert.equal(await fresh.call('GET', '{b}key'), 'fenced');
  });
});
