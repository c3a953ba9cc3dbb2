import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { allCommands } from '#src/handlers/all-commands.js';
import { withCommandLists } from '#utils/docs/command-lists.js';
import { withMetricList } from '#utils/docs/metric-list.js';
import { missingCommands } from '#utils/docs/missing-commands.js';
import { parseReply, plain } from '../../support/nodes/data-node.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';

describe('docs/monitoring.md', () => {
  const page = readFileSync(new URL('../../../docs/monitoring.md', import.meta.url), 'utf8');

  it('is what `npm run docs` writes from the table of metrics', () => {
    assert.equal(page, withMetricList(page));
  });

  it('names no metric that the table lacks', () => {
    for (const name of page.match(/shardraft_\w+/g)) assert.ok(page.includes(`\n| \`${name}\` |`), name);
  });
});

describe('docs/commands.md', () => {
  it('is what `npm run docs` writes from the command table', () => {
    const page = readFileSync(new URL('../../../docs/commands.md', import.meta.url), 'utf8');
    assert.equal(page, withCommandLists(page));
  });

  describe('beside redis-server', () => {
    const askRedis = useReferenceRedis();

    it("lists as not supported exactly those of Redis's commands that the table lacks", async () => {
      const [reply] = await askRedis([['COMMAND', 'LIST']]);
      const isKnown = (word) => allCommands.topLevel.some(({ name }) => name === word);
      const lacking = plain(parseReply(reply))
        .filter((name) => !allCommands.named(name) && !isKnown(name))
        .filter((name) => !name.includes('|') || isKnown(name.split('|')[0]));
      const listed = missingCommands().flatMap(([, names]) => names);
      assert.deepEqual(listed.sort(), lacking.sort());
    });
  });
});
