import assert from 'node:assert/strict';
import { allCommands } from '#src/handlers/all-commands.js';
import { withCommandLists } from '#utils/docs/command-lists.js';
import { withMetricList } from '#utils/docs/metric-list.js';
import { missingCommands } from '#utils/docs/missing-commands.js';
import { readPage } from '../../support/manual/pages.js';
import { parseReply, plain } from '../../support/nodes/data-node.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';

describe('docs/reference/monitoring.md', () => {
  const page = readPage('docs/reference/monitoring.md');

  it('is what `npm run docs` writes from the table of metrics', () => {
    assert.equal(page, withMetricList(page));
  });

  it('names no metric that the table lacks, and neither does the guide', () => {
    const names = (page + readPage('docs/guide/monitoring.md')).match(/shardraft_\w+/g);
    for (const name of names) assert.ok(page.includes(`\n| \`${name}\` |`), name);
  });
});

describe('docs/reference/commands.md', () => {
  it('is what `npm run docs` writes from the command table', () => {
    const page = readPage('docs/reference/commands.md');
    assert.equal(page, withCommandLists(page));
  });

  describe('beside redis-server', () => {
    const askRedis = useReferenceRedis();

    it("lists as not supported exactly those of Redis's commands that the table lacks", async () => {
      const [reply] = await askRedis([['COMMAND', 'LIST']]);
      const isKnown = (word) => allCommands.topLevel.some(({ name }) => name === word);
      const lacking = plain(parseReply(reply))
        .map((name) => name.toLowerCase())
        .filter((name) => !allCommands.named(name) && !isKnown(name))
        .filter((name) => !name.includes('|') || isKnown(name.split('|')[0]));
      const listed = missingCommands().flatMap(([, names]) => names);
      assert.deepEqual(listed.sort(), lacking.sort());
    });
  });
});
