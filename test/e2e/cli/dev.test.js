import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Cluster, Redis } from 'ioredis';
import {
  callOnce,
  DEV_OFFSETS,
  freeBasePort,
  isPortFree,
  keyInGroup,
  shardraft,
  useSandbox,
  waitFor,
} from '../../support/nodes/processes.js';

const host = '127.0.0.1';
const KEYS = [0, 1, 2].map((group) => keyInGroup(group, 3));
const NODES = [101, 102, 103, 201, 202, 203, 301, 302, 303];

/** The row that `shardraft dev` prints for that option. */
const printedPorts = ({ output }, option) =>
  new RegExp(`^${option} +(.*)`, 'm').exec(output.stdout)[1].split(/ +/).map(Number);

describe('shardraft dev', () => {
  const sandbox = useSandbox();
  const allPortsFree = async (base) => (await Promise.all(DEV_OFFSETS.map((n) => isPortFree(base + n)))).every(Boolean);

  async function start(base, ...flags) {
    const dev = shardraft(sandbox(), 'dev', '--dir', 'data', '--base-port', base, ...flags);
    await waitFor(() => dev.output.stdout.includes('Ctrl-C') || dev.child.exitCode !== null);
    assert.equal(dev.output.stderr, '');
    const client = new Cluster([{ host, port: base + 101 }]);
    sandbox().defer(() => client.disconnect());
    return { ...dev, client };
  }

  it('prints its topology and ports, stops on Ctrl-C, has its data next time, moves a standalone port that is taken, leaves no node when killed, and runs one group beside that data', async () => {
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
    const [standalonePorts, sentinelPorts] = [60, 80].map((offset) => NODES.map((node) => base + node + offset));
    assert.deepEqual(printedPorts(first, 'standalone-port'), standalonePorts);
    assert.deepEqual(printedPorts(first, 'sentinel-port'), sentinelPorts);
    for (const port of standalonePorts) assert.deepEqual(await callOnce({ host, port }, ['MGET', ...KEYS]), KEYS);
    const [, name] = /master is "(.*)"/.exec(first.output.stdout);
    const viaSentinel = new Redis({ name, sentinels: [{ host, port: sentinelPorts[4] }] });
    assert.deepEqual(await viaSentinel.mget(KEYS).finally(() => viaSentinel.disconnect()), KEYS);
    process.kill(-first.child.pid, 'SIGINT');
    assert.equal((await first.finished).code, 0);
    assert.ok(await allPortsFree(base));

    const squatter = createServer().listen(standalonePorts[0], host);
    sandbox().defer(() => squatter.close());
    await once(squatter, 'listening');
    const second = await start(base);
    squatter.close();
    const [moved, ...others] = printedPorts(second, 'standalone-port');
    assert.deepEqual(others, standalonePorts.slice(1));
    assert.deepEqual(await callOnce({ host, port: moved }, ['MGET', ...KEYS]), KEYS);
    for (const key of KEYS) assert.equal(await second.client.get(key), key);
    second.client.disconnect();
    second.child.kill('SIGKILL');
    await waitFor(() => allPortsFree(base));

    const lone = await start(base, '--no-sharding');
    lone.client.disconnect();
    assert.deepEqual(printedPorts(lone, 'standalone-port'), standalonePorts.slice(0, 3));
    const mixed = ['MSETNX', ...KEYS.flatMap((key) => [key, 'new'])];
    assert.equal(await callOnce({ host, port: standalonePorts[1] }, mixed), 1);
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
