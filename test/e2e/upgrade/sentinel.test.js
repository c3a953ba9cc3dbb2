import assert from 'node:assert/strict';
import { callOnce, formCluster, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { namedNode, sentinelOf, sentinelOptions } from '../../support/nodes/sentinels.js';
import { RELEASE, Release } from '../../support/upgrade/release.js';

describe(`a Sentinel beside nodes of ${RELEASE}`, () => {
  const sandbox = useSandbox();

  it('counts their slots as within reach, names none of them, and lists one once it is upgraded', async function () {
    const release = Release.require(this);
    const options = { sharding: 'yes', 'cluster-password': 'for-nodes' };
    const old = await sandbox().planNode({ ...options, 'slot-config': '0:16000' });
    const current = await sandbox().planNode({
      ...options,
      ...(await sentinelOptions()),
      'slot-config': '16001:16383',
    });
    await Promise.all([release.start(old), current.start()]);
    await formCluster([[old], [current]]);
    const replicas = () => callOnce(sentinelOf(current), ['SENTINEL', 'REPLICAS', 'mymaster']);
    await waitFor(async () => (await old.info('errorstats')).errorstat_ERR, { what: 'a question to the old node' });
    assert.equal(await namedNode(current, [current]), current);
    assert.deepEqual(await replicas(), []);

    await old.stop();
    const quorum = () => callOnce(sentinelOf(current), ['SENTINEL', 'CKQUORUM', 'mymaster']).catch(String);
    await waitFor(async () => (await quorum()).includes('NOQUORUM'), { what: 'the loss of most slots to show' });
    Object.assign(old.options, await sentinelOptions());
    await old.start();
    assert.equal(await namedNode(current, [old, current]), current);
    assert.equal((await replicas())[0][1], `${old.host}:${old.options['standalone-port']}`);
  });
});
