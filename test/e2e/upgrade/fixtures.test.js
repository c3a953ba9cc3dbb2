import assert from 'node:assert/strict';
import { json } from '../../support/clients/cluster-cli.js';
import { useSandbox, waitFor } from '../../support/nodes/processes.js';
import { migrateTo, movesEnded } from '../../support/nodes/slot-moves.js';
import { ATOMIC_SLOT, assertCatalog, assertItems, ITEMS, OPEN_SLOT } from '../../support/upgrade/contents.js';
import { fixturePath, openFixture, restart } from '../../support/upgrade/fixture-nodes.js';
import { RELEASE } from '../../support/upgrade/release.js';

const onAll = (nodes, ...command) => Promise.all(nodes.map((node) => node.call(...command)));
const countKeys = async (leaders) => (await onAll(leaders, 'DBSIZE')).reduce((sum, count) => sum + count);

describe(`what ${RELEASE} wrote`, () => {
  const sandbox = useSandbox();

  const open = (name, options) => openFixture(sandbox(), name, options);

  /** The ports to which `node` sends the clients of `slot`. */
  async function ownersOf(node, slot) {
    const ranges = await node.call('CLUSTER', 'SLOTS');
    return ranges.filter(([start, end]) => start <= slot && slot <= end).map(([, , [, port]]) => port);
  }

  async function assertWhole(source, target, slotsMoved) {
    for (const node of [source, target]) {
      for (const slot of slotsMoved) await waitFor(async () => `${await ownersOf(node, slot)}` === `${target.port}`);
      await assertCatalog(node);
    }
    await assertItems(source);
    // The source frees the keys of a moved slot in the background.
    await waitFor(async () => (await countKeys([source, target])) === ITEMS.length);
  }

  for (const [what, name, sublogs] of [
    ['has staged the slot', 'target-staging', 3],
    ['has taken the slot unknown to the source', 'target-taken', 3],
    ['changes its count of sublogs', 'target-taken', 1],
  ]) {
    it(`opens whole, and its moves end with one owner, where the target ${what}`, async () => {
      const [source, target] = await Promise.all([
        open('source'),
        open(name, { 'aof-physical-sublog-count': sublogs }),
      ]);
      await source.call('RAFT.SHARDGROUP', 'LINK', target.addr);
      const { state, slot_ranges } = await movesEnded(source);
      assert.deepEqual([state, slot_ranges], ['success', `${ATOMIC_SLOT}-${ATOMIC_SLOT}`]);
      await assertWhole(source, target, [ATOMIC_SLOT]);

      const keys = await source.call('CLUSTER', 'GETKEYSINSLOT', OPEN_SLOT, 10);
      assert.deepEqual(keys.sort(), ['{open}locked', '{open}stayed']);
      await source.call(...migrateTo(target, 'KEYS', ...keys));
      await target.call('CLUSTER', 'SETSLOT', OPEN_SLOT, 'NODE', await target.call('CLUSTER', 'MYID'));

      // The logs now have entries of both versions.
      await movesEnded(source);
      await Promise.all([source, target].map(restart));
      await assertWhole(source, target, [ATOMIC_SLOT, OPEN_SLOT]);
    });
  }

  it('restores whole from its backup, into a cluster of another shape', async () => {
    const leaders = (await sandbox().startCluster(3, 1)).flat();
    const { keys, users, libraries, scripts, notes } = await json(
      'restore',
      leaders[0],
      fixturePath('backup'),
      '--users',
    );
    assert.deepEqual(
      { keys, users, libraries, scripts, notes },
      { keys: ITEMS.length, users: 2, libraries: 2, scripts: 2, notes: [] },
    );
    await assertItems(leaders[0]);
    for (const leader of leaders) await assertCatalog(leader);
    assert.equal(await countKeys(leaders), ITEMS.length);
  });
});
