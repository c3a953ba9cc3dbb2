// Runs `shardraft cluster` as a user would.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { CLI_PATH } from '#src/local/launch.js';
import { HANG_TIMEOUT_MS } from '../nodes/timeouts.js';

const DIE_AFTER_CHANGE = new URL('./die-after-change.js', import.meta.url).href;
const MAX_INTERRUPTIONS = 20;

/** A node among `args` stands for its address. */
export function run(args, { nodeFlags = [], env = {} } = {}) {
  const words = [...nodeFlags, CLI_PATH, 'cluster', ...args.flat(3).map((arg) => `${arg.addr ?? arg}`)];
  const options = { env: { ...process.env, SHARDRAFT_PASSWORD: '', ...env }, timeout: 2 * HANG_TIMEOUT_MS };
  return new Promise((resolve) => {
    execFile(process.execPath, words, options, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, signal: error?.signal, stdout, stderr }),
    );
  });
}

export async function succeeds(...args) {
  const { code, stdout, stderr } = await run(args);
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

export const json = async (...args) => JSON.parse(await succeeds(...args, '--json'));

export async function fails(cause, ...args) {
  const { code, stdout, stderr } = await run(args);
  assert.equal(code, 1, stdout + stderr);
  assert.match(stderr, cause);
  return stdout;
}

/** Kills the command after each change that it sends, and runs it again until it ends by itself. A dry run sends none. */
export async function interrupted(leastKills, ...args) {
  const options = { nodeFlags: ['--import', DIE_AFTER_CHANGE], env: { EARLIER_DEATHS: '' } };
  const dry = await run([args, '--dry-run'], options);
  assert.match(dry.stdout, /^\[1\/.*This was a dry run/ms, dry.stderr);
  for (let kills = 0; kills < MAX_INTERRUPTIONS; kills++) {
    const { code, signal, stdout, stderr } = await run(args, options);
    options.env.EARLIER_DEATHS += stderr;
    if (signal === 'SIGKILL') continue;
    assert.equal(code, 0, stdout + stderr);
    assert.ok(kills >= leastKills, `it was interrupted only ${kills} times`);
    return stdout;
  }
  assert.fail('it never came to an end');
}
