// Runs the shell blocks of the README and of each page under docs/, in order, as one bash script for each page.
//
// - `<!-- not tested: why -->` on the line before a block leaves that block out.
// - Ports are moved to free ones. A page that uses the ports of `npm start`, and does not run it, gets such a cluster.
//   Ports 7001 to 7009 have empty nodes, for `redis-cli --cluster`.
// - Only the programs named below are on the PATH, so a block cannot install or remove anything unnoticed.

import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CLI_PATH } from '#src/local/launch.js';
import {
  DEFAULT_BASE_PORT,
  groupBasePort,
  SENTINEL_PORT_OFFSET,
  STANDALONE_PORT_OFFSET,
  slotConfigOf,
} from '#src/local/layout.js';
import { locate } from '#utils/sandbox/tools.js';
import { commandsIn, portsIn, scriptOf } from '../../support/manual/blocks.js';
import { PAGES, readPage } from '../../support/manual/pages.js';
import { useNodes } from '../../support/nodes/in-process.js';
import { DEV_OFFSETS, formCluster, freeBasePort, useSandbox } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const PROGRAMS = 'bash cat cp curl grep head ls mkdir openssl redis-cli redis-server sleep'.split(' ');
const DEFAULT_PORT = 6379;
const DEV_PORTS = [1, 2, 3].map((group) => [1, 2, 3].map((node) => groupBasePort(DEFAULT_BASE_PORT, group) + node));
const STARTS_DEV = /^(npm start|(npx )?shardraft dev)\b/;

/** A page that cannot be read has work too, so that it fails as a test of its own. */
function hasWork(markdown) {
  try {
    return commandsIn(markdown).length > 0;
  } catch {
    return true;
  }
}

function endProcesses(notesDir) {
  for (const pid of readdirSync(notesDir)) {
    try {
      process.kill(Number(pid), 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
}

describe('the manual', () => {
  const sandbox = useSandbox();
  const nodes = useNodes();

  before(function () {
    requireTools(this, ...PROGRAMS);
  });

  const startNode = async (port, options) => (await nodes().plan({ sharding: 'yes', ...options }, port)).start();

  /** The cluster of `npm start`, but within this process, where it starts far sooner. */
  async function startDevCluster(shift, hasFurtherPorts) {
    const furtherPorts = (port) =>
      hasFurtherPorts && {
        'standalone-port': port + STANDALONE_PORT_OFFSET,
        'sentinel-port': port + SENTINEL_PORT_OFFSET,
      };
    const startGroup = (ports, i) => {
      const options = { 'slot-config': slotConfigOf(i + 1, DEV_PORTS.length) };
      return Promise.all(ports.map((port) => startNode(port + shift, { ...options, ...furtherPorts(port + shift) })));
    };
    await formCluster(await Promise.all(DEV_PORTS.map(startGroup)));
  }

  async function runPage(markdown) {
    const commands = commandsIn(markdown);
    const has = (pattern) => commands.some(({ text }) => pattern.test(text));
    // The more ports a page needs, the harder it is to find them all free.
    const hasFurtherPorts = has(STARTS_DEV) || has(/\b5[1-3][68][1-3]\b/);
    const devPorts = hasFurtherPorts ? DEV_OFFSETS.map((offset) => DEFAULT_BASE_PORT + offset) : DEV_PORTS.flat();
    const ports = [...new Set([...portsIn(commands), ...devPorts, DEFAULT_BASE_PORT, DEFAULT_PORT])];
    const lowest = Math.min(...ports);
    const shift = (await freeBasePort(ports.map((port) => port - lowest))) - lowest;
    if (has(/\b5[1-3][068][1-3]\b/) && !has(STARTS_DEV)) await startDevCluster(shift, hasFurtherPorts);
    for (const port of ports.filter((each) => each >= 7001 && each <= 7009)) await startNode(port + shift);

    const [cwd, bin, notes] = ['work', 'bin', 'notes'].map((name) => join(sandbox().dir, name));
    for (const dir of [cwd, bin, notes]) mkdirSync(dir);
    for (const program of PROGRAMS) symlinkSync(locate(program), join(bin, program));
    symlinkSync(process.execPath, join(bin, 'node'));
    for (const name of ['examples', 'config']) symlinkSync(pathOf(`../../../${name}`), join(cwd, name));
    sandbox().defer(() => endProcesses(notes));
    const script = join(sandbox().dir, 'page.sh');
    writeFileSync(script, scriptOf(commands, ports, shift));
    const env = {
      PATH: bin,
      BASH_ENV: pathOf('../../support/manual/prelude.sh'),
      NODE_OPTIONS: `--require ${JSON.stringify(pathOf('../../support/manual/note-process.cjs'))}`,
      PROCESS_NOTES: notes,
      CLI_PATH,
      BASE_PORT: DEFAULT_BASE_PORT + shift,
      DEFAULT_PORT: DEFAULT_PORT + shift,
    };
    return sandbox().spawn(locate('bash'), ['--norc', script], { cwd, env }).finished;
  }

  for (const page of PAGES) {
    const markdown = readPage(page);
    if (!hasWork(markdown)) continue;
    it(`shows commands that work in ${page}`, async function () {
      this.timeout(600_000);
      const { code, stdout, stderr } = await runPage(markdown);
      assert.equal(code, 0, `${page}:\n${stdout}${stderr}`);
    });
  }

  it('fails at the line of a command that gets an error reply', async () => {
    const page = `<!-- not tested: it is left out -->
\`\`\`sh
false
\`\`\`
\`\`\`sh
shardraft server --port 5001 --dir node --daemonize yes
redis-cli -p 5001 get key
echo reached
\`\`\``;
    const { code, stdout, stderr } = await runPage(page);
    assert.equal(code, 1);
    assert.match(stderr, /NOCLUSTER.*\nfailed .* line 7 /);
    assert.doesNotMatch(stdout, /reached/);
  });

  it('refuses a marker without a reason or in plain sight, a block that hides as text, and any host but loopback', () => {
    assert.throws(() => commandsIn('\n<!-- not tested -->\n```sh\nls\n```'), /line 2: give a reason/);
    assert.throws(() => commandsIn('```sh\nls # not tested: it is too slow\n```'), /in an HTML comment/);
    assert.throws(() => commandsIn('```\nredis-cli ping\n```'), /mark this block as sh/);
    for (const command of ['redis-cli -h other', 'shardraft cluster check other:5101', 'curl http://other/'])
      assert.throws(() => commandsIn(`\`\`\`sh\n${command}\n\`\`\``), /other is not loopback/);
  });
});
