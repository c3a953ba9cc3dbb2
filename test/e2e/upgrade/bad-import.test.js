import assert from 'node:assert/strict';
import { useSandbox } from '../../support/nodes/processes.js';
import { assertItems, BAD_IMPORT, text } from '../../support/upgrade/contents.js';
import { openFixture, restart } from '../../support/upgrade/fixture-nodes.js';
import { RELEASE } from '../../support/upgrade/release.js';

describe(`a directory with the RAFT.IMPORT that ${RELEASE} accepted and could not replay`, () => {
  const sandbox = useSandbox();
  const { before, imported, after, migrationKey } = BAD_IMPORT;
  const later = text('later', 'acknowledged');

  async function assertWhole(node, items) {
    await assertItems(node, items);
    const replies = await sandbox()
      .connect(node)
      .pipeline([['ASKING'], ['GET', imported.key]]);
    assert.deepEqual(replies, ['OK', 'imported']);
  }

  for (const place of ['log', 'snapshot']) {
    it(`starts with every acknowledged write, when its ${place} holds the term`, async () => {
      const node = await openFixture(sandbox(), `bad-import-in-${place}`, { 'external-sharding': 'yes' });
      await assertWhole(node, [...before, ...after]);
      const dump = await sandbox().connect(node, { buffers: true }).call('DUMP', before[0].key);
      await assert.rejects(node.call('RAFT.IMPORT', 5, migrationKey, imported.key, dump), /ERR invalid term/);

      await node.call(...later.writes[0]);
      await node.call('RAFT.DEBUG', 'COMPACT');
      await restart(node);
      await assertWhole(node, [...before, ...after, later]);
    });
  }
});
