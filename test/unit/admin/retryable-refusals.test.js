import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { RETRYABLE_REFUSALS } from '#src/admin/retryable-refusals.js';

const ROOT = new URL('../../../', import.meta.url);

describe('the refusals that `shardraft cluster` waits out', () => {
  it('are in the words of the node', () => {
    const source = ['src', 'shardgroups', 'raft']
      .flatMap((dir) => readdirSync(new URL(dir, ROOT), { recursive: true }).map((name) => `${dir}/${name}`))
      .filter((path) => path.endsWith('.ts') && !/^src\/(admin|cli)\//.test(path))
      .map((path) => readFileSync(new URL(path, ROOT), 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, ''))
      .join();
    for (const words of Object.values(RETRYABLE_REFUSALS).flat()) assert.ok(source.includes(words), words);
  });
});
