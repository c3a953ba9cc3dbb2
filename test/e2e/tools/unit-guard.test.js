import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { useSandbox } from '../../support/nodes/processes.js';
import { runMocha } from '../../support/runner/nested-mocha.js';

const GUARD = fileURLToPath(new URL('../../support/runner/unit-guard.js', import.meta.url));
const suiteOf = (...bodies) => `
  import { execFileSync, execSync, spawn, spawnSync } from 'node:child_process';
  import { createSocket } from 'node:dgram';
  import { connect, createServer } from 'node:net';
  ${bodies.map((body) => `it('tries', () => { ${body} });`).join('\n')}`;

describe('the guard of the unit tier', () => {
  const sandbox = useSandbox();
  const run = (...bodies) => runMocha(sandbox(), suiteOf(...bodies), { flags: ['--require', GUARD] });

  it('fails each test that starts a process or opens a socket, and no other', async () => {
    const { code, stdout } = await run(
      "spawn('true')",
      "spawnSync('true')",
      "execSync('true')",
      "execFileSync('true')",
      "connect('absent.sock')",
      "createServer().unref().listen(0, '127.0.0.1')",
      "createSocket('udp4').unref().bind(0, '127.0.0.1')",
      '',
    );
    assert.match(stdout, /1 passing.*7 failing/s);
    assert.equal(stdout.match(/may not start a process/g).length, 4);
    assert.equal(stdout.match(/may not open a socket/g).length, 3);
    assert.notEqual(code, 0);
  });

  it('fails a test that catches the error', async () => {
    const { code, stdout } = await run("try { spawnSync('true'); } catch {}");
    assert.match(stdout, /1 failing.*may not start a process/s);
    assert.notEqual(code, 0);
  });
});
