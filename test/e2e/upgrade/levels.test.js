import assert from 'node:assert/strict';
import { slotConfigOf } from '#src/local/layout.js';
import { succeeds } from '../../support/clients/cluster-cli.js';
import { formCluster, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { RELEASE, Release } from '../../support/upgrade/release.js';

describe(`a group that is upgraded from ${RELEASE} after the others`, () => {
  const sandbox = useSandbox();

  it('learns the feature levels that it could not store before', async function () {
    const release = Release.require(this);
    const nodes = await Promise.all(
      [1, 2, 3].map((number) => sandbox().planNode({ sharding: 'yes', 'slot-config': slotConfigOf(number, 3) })),
    );
    await Promise.all(nodes.map((node) => release.start(node)));
    await formCluster(nodes.map((node) => [node]));
    for (const node of nodes) {
      await node.stop();
      await node.start();
      await waitFor(async () => (await node.info('raft')).raft_feature_level === '2');
      await succeeds('check', node, '--wait');
    }

    const [lost, , last] = nodes;
    const { raft_dbid: lostId } = await lost.info('raft');
    await lost.kill();
    assert.equal(await last.call('RAFT.SHARDGROUP', 'WRITEOFF', lostId, 'ACCEPT-DATA-LOSS'), 'OK');
  });
});
