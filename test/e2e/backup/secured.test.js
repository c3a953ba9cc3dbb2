import assert from 'node:assert/strict';
import { join } from 'node:path';
import { compareEveryType, storeEveryType } from '#utils/bench/every-type.js';
import { fails, json, succeeds } from '../../support/clients/cluster-cli.js';
import { Authority } from '../../support/nodes/certificates.js';
import { useNodes } from '../../support/nodes/in-process.js';
import { callOnce, freePort, readFields, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const KEYS = 500;

describe('with passwords and TLS on every link', () => {
  const nodes = useNodes({ shared: true });
  const sandbox = useSandbox({ shared: true });
  let certificate, flags, connection, original, a, b, other;

  const start = (count) => {
    const options = { certificate, sharding: 'yes', requirepass: 'for-clients', 'cluster-password': 'for-nodes' };
    return Promise.all(Array.from({ length: count }, () => nodes().start(options)));
  };
  const assertLikeRedis = (address) => compareEveryType(original, { address, isCluster: true, connection }, KEYS);

  before(async function () {
    requireTools(this, 'openssl', 'redis-server');
    certificate = new Authority().issue();
    flags = [...certificate.cliArgs, '--password', 'for-clients'];
    connection = { tls: certificate.clientOptions, auth: { password: 'for-clients' } };
    [a, b, other] = await Promise.all([start(3), start(3), start(1)]);
  });

  it('creates a cluster of linked groups', async () => {
    await succeeds('create', a, b, flags);
    await succeeds('create', other, '--group-size', 1, flags);
  });

  it('imports a Redis that has another authority and a user', async () => {
    const { serverOptions, clientOptions, cliArgs } = new Authority('of Redis').issue();
    const address = { host: '127.0.0.1', port: await freePort() };
    const options = { bind: address.host, port: 0, 'tls-port': address.port, ...serverOptions, save: '' };
    sandbox().spawn('redis-server', [
      ...Object.entries(options).flatMap(([name, value]) => [`--${name}`, value]),
      ...['--repl-diskless-sync-delay', 0, '--requirepass', 'root', '--user', 'copier', 'on', '>pw', '+info', '+sync'],
    ]);
    original = { address, connection: { tls: clientOptions, auth: { password: 'root' } } };
    await waitFor(() => callOnce(address, ['PING'], original.connection));
    await storeEveryType(original, KEYS);
    const source = [...cliArgs, '--user', 'copier', '--password', 'pw'].map((word) => word.replace(/^--/, '--from-'));
    await succeeds('import', a[1], '--from', `${address.host}:${address.port}`, source, flags);
    await assertLikeRedis(a[0]);
  });

  it('fails over and moves slots', async () => {
    await succeeds('failover', a[2], flags);
    assert.equal((await readFields(a[2], ['INFO', 'raft'], connection)).raft_role, 'leader');
    await succeeds('move', a[0], '--slots', '0-999', '--to', b[0], flags);
  });

  it('backs up just after a leader has died, and restores into one group', async () => {
    const dir = join(sandbox().dir, 'backup');
    await fails(/NOAUTH/, 'backup', b[1], dir, certificate.cliArgs);
    await callOnce(a[2], ['SHUTDOWN', 'NOW'], connection).catch(() => a[2].stopped);
    const { groups } = await json('backup', b[1], dir, flags);
    assert.deepEqual(
      groups.map(({ slots }) => slots[0].start).sort((x, y) => x - y),
      [0, 1000],
    );
    await succeeds('restore', other, dir, flags);
    await assertLikeRedis(other[0]);
  });
});
