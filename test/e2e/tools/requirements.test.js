import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { useSandbox } from '../../support/nodes/processes.js';
import { runMocha } from '../../support/runner/nested-mocha.js';

const SUITE = `
  import { requireServers } from '${new URL('../../support/runner/requirements.js', import.meta.url)}';
  import { REDIS } from '${new URL('../../support/redis/servers.js', import.meta.url)}';
  describe('a comparison', () => {
    before(function () { requireServers(this, REDIS); });
    it('runs', () => {});
  });`;

describe('a test that needs the reference Redis', () => {
  const sandbox = useSandbox();

  /** Runs `SUITE` with a PATH that has only a redis-server which prints `banner`, or none. */
  function runSuite(banner, env) {
    const bin = join(sandbox().dir, 'bin');
    mkdirSync(bin, { recursive: true });
    if (banner) writeFileSync(join(bin, 'redis-server'), `#!/bin/sh\necho '${banner}'\n`, { mode: 0o755 });
    return runMocha(sandbox(), SUITE, { env: { PATH: bin, ...env } });
  }

  it('runs with Redis 8.8', async () => {
    const { code, stdout } = await runSuite('Redis server v=8.8.0 sha=00000000:0', { CI: 'true' });
    assert.match(stdout, /1 passing/);
    assert.equal(code, 0);
  });

  const reason = 'Redis 8.8, which is not on the PATH';
  for (const [what, banner] of [
    ['no Redis', undefined],
    ['another version', 'Redis server v=7.2.4 sha=00000000:0'],
    ['a fork', 'Valkey server v=8.8.1 sha=00000000:0'],
  ]) {
    it(`fails in CI with ${what}, and is skipped elsewhere`, async () => {
      const inCi = await runSuite(banner, { CI: 'true' });
      assert.match(inCi.stdout, new RegExp(`1 failing.*this test needs ${reason}`, 's'));
      const elsewhere = await runSuite(banner, {});
      assert.match(elsewhere.stdout, new RegExp(`skipped: needs ${reason}.*1 pending`, 's'));
      assert.deepEqual([inCi.code, elsewhere.code], [1, 0]);
    });
  }
});
