import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatManifest } from '#src/cluster/backups/manifest.js';
import { fails, succeeds } from '../../support/clients/cluster-cli.js';
import { formGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { assertCatalog, assertItems, ITEMS } from '../../support/upgrade/contents.js';
import { fixturePath } from '../../support/upgrade/fixture-nodes.js';
import { RELEASE, Release } from '../../support/upgrade/release.js';

/** The release calls every packed sorted set a listpack, and this version packs one of up to 256 members. */
function asTheReleaseNamesIt({ reads, ...item }) {
  const rename = ([command, expected, ...rest]) => [command, expected === 'skiplist' ? 'listpack' : expected, ...rest];
  return { ...item, reads: reads.map(rename) };
}

describe(`backups between ${RELEASE} and this version`, () => {
  const sandbox = useSandbox({ shared: true });
  const pathOf = (...names) => join(sandbox().dir, ...names);
  let release, current, held, old;

  const waitForLevel = (node, level) =>
    waitFor(async () => (await node.info('raft')).raft_feature_level === `${level}`);
  const lastIndexOf = async (node) => (await node.info('raft')).raft_current_index;
  const empty = (node) => node.call('FLUSHALL');

  async function assertWhole(node) {
    await assertItems(node, node === old ? ITEMS.map(asTheReleaseNamesIt) : ITEMS);
    await assertCatalog(node);
  }

  /** Only its manifest says that it does. */
  function backupThatNeeds(level) {
    const dir = pathOf(`level-${level}`);
    cpSync(fixturePath('backup'), dir, { recursive: true });
    const { groups } = JSON.parse(readFileSync(join(dir, 'manifest.json')));
    writeFileSync(join(dir, 'manifest.json'), formatManifest(groups, level));
    return dir;
  }

  before(async function () {
    release = Release.require(this);
    old = await sandbox().planNode();
    [[current], [held]] = await Promise.all([
      sandbox().startGroup(1),
      sandbox().startGroup(1, { 'hold-upgrade': 'yes' }),
      release.start(old).then(() => formGroup([old])),
    ]);
    await waitForLevel(current, 2);
    await succeeds('restore', current, fixturePath('backup'), '--users');
    await succeeds('backup', current, pathOf('today'));
  });

  it("restores a backup of a group at level 2 with the release's own command and nodes", async () => {
    await release.cluster(sandbox(), 'restore', old, pathOf('today'), '--users');
    await assertWhole(old);
  });

  it('restores it into a group that is held at level 1', async () => {
    await succeeds('restore', held, pathOf('today'), '--users');
    await assertWhole(held);
    assert.equal((await held.info('raft')).raft_feature_level, '1');
  });

  it("has each version's command back up and restore the other's nodes", async () => {
    await succeeds('backup', old, pathOf('of-old'));
    await release.cluster(sandbox(), 'backup', current, pathOf('of-current'));
    await Promise.all([old, current].map(empty));
    await succeeds('restore', old, pathOf('of-current'));
    await release.cluster(sandbox(), 'restore', current, pathOf('of-old'));
    await Promise.all([old, current].map(assertWhole));
  });

  it("refuses newer data at level 1, also from a backup in which the release's command has not marked it", async () => {
    await current.call('XADD', 'idempotent', 'IDMP', 'producer', 'message', '*', 'f', 'v');
    await succeeds('backup', current, pathOf('newer'));
    await release.cluster(sandbox(), 'backup', current, pathOf('unmarked'));
    for (const name of ['newer', 'unmarked'])
      await fails(/data needs feature level 2, and .*has 1; upgrade/, 'restore', held, pathOf(name), '--replace');
    assert.equal(await held.call('EXISTS', 'idempotent'), 0);
    await held.call('RAFT.LOAD', 'END');
  });

  it('refuses a backup that needs more than the target has, before it starts', async () => {
    const dir = backupThatNeeds(2);
    for (const node of [held, old]) {
      const index = await lastIndexOf(node);
      await fails(/needs feature level 2, and shardgroup \w+ has 1; upgrade/, 'restore', node, dir, '--replace');
      assert.equal(await lastIndexOf(node), index);
    }
    await assert.rejects(release.cluster(sandbox(), 'restore', old, dir, '--replace'), /it has format 2/);

    await held.call('CONFIG', 'SET', 'hold-upgrade', 'no');
    await waitForLevel(held, 2);
    await empty(held);
    await succeeds('restore', held, dir);
    await assertWhole(held);
  });

  it('refuses a backup of a later version', async () => {
    await fails(/feature level 3, which needs a newer shardraft/, 'restore', current, backupThatNeeds(3), '--replace');
  });
});
