import assert from 'node:assert/strict';
import { Cluster } from 'ioredis';
import {
  DEV_OFFSETS,
  freeBasePort,
  isPortFree,
  keyInGroup,
  shardraft,
  useSandbox,
  waitFor,
} from '../../support/nodes/processes.js';

const KEYS = [0, 1, 2].map((group) => keyInGroup(group, 3));

describe('shardraft dev', () => {
  const sandbox = useSandbox();
  const allPortsFree = async (base) => (await Promise.all(DEV_OFFSETS.map((n) => isPortFree(base + n)))).every(Boolean);

  async function start(base) {
    const dev = shardraft(sandbox(), 'dev', '--dir', 'data', '--base-port', base);
    await waitFor(() => dev.output.stdout.includes('Ctrl-C') || dev.child.exitCode !== null);
    assert.equal(dev.output.stderr, '');
    const client = new Cluster([{ host: '127.0.0.1', port: base + 101 }]);
    sandbox().defer(() => client.disconnect());
    return { ...dev, client };
  }

  it('prints its topology, stops on Ctrl-C, has the same data next time, and leaves no node when killed', async () => {
    const base = await freeBasePort(DEV_OFFSETS);
    const first = await start(base);
    assert.match(
      first.output.stdout,
      new RegExp(`^3 +10922-16383 +127.0.0.1:${base + 302} +(leader|follower) +\\d+$`, 'm'),
    );
    assert.ok(first.output.stdout.includes(`redis-cli -c -p ${base + 101} `));
    const [page] = first.output.stdout.match(/http:\S+\//);
    assert.match(await (await fetch(page)).text(), new RegExp(`127.0.0.1:${base + 303}`));
    for (const key of KEYS) await first.client.set(key, key);
    first.client.disconnect();
    process.kill(-first.child.pid, 'SIGINT');
    assert.equal((await first.finished).code, 0);
    assert.ok(await allPortsFree(base));

    const second = await start(base);
    for (const key of KEYS) assert.equal(await second.client.get(key), key);
    second.client.disconnect();
    second.child.kill('SIGKILL');
    await waitFor(() => allPortsFree(base));
  });

  it('names a port that is taken, and stops the nodes that it had started', async () => {
    const base = await freeBasePort(DEV_OFFSETS);
    const squatter = await sandbox().startNode({ port: base + 202 });
    const { code, stderr } = await shardraft(sandbox(), 'dev', '--base-port', base).finished;
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`^shardraft: .*${base + 202}.*in use.*\n$`));
    await squatter.kill();
    assert.ok(await allPortsFree(base));
  });
});
