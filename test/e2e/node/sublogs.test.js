import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { refuses } from '../../support/nodes/in-process.js';
import { useSandbox, waitFor } from '../../support/nodes/processes.js';

const COUNT = 'aof-physical-sublog-count';

describe('a node with sublogs', () => {
  const sandbox = useSandbox();

  it('keeps its data through kills and new counts, and leaves no store of an old count', async () => {
    const [node] = await sandbox().startGroup(1, { [COUNT]: 8, 'aof-replay-task-count': 4 });
    await refuses(node, `CONFIG SET ${COUNT} 2`, /immutable/);
    let keys = 0;
    for (const count of [16, 1, 3]) {
      const sets = Array.from({ length: 500 }, () => ['SET', `key:${keys++}`, Buffer.alloc(3000, keys)]);
      await sandbox().connect(node).pipeline(sets);
      const digest = await node.call('DEBUG', 'DIGEST');
      await node.kill();
      node.options = { ...node.options, [COUNT]: count };
      await node.start(['env', 'UV_THREADPOOL_SIZE=5']);
      await waitFor(async () => (await node.call('DBSIZE')) === keys);
      assert.equal(await node.call('DEBUG', 'DIGEST'), digest);
      assert.equal(readdirSync(node.dir).filter((name) => name.startsWith('sublog-')).length, count === 1 ? 0 : count);
    }
    assert.deepEqual(node.readLog().match(/only 5 of the \d+ sublogs/g), ['only 5 of the 16 sublogs']);
  });
});
