import assert from 'node:assert/strict';
import { once } from 'node:events';
import { copyFileSync } from 'node:fs';
import { connect } from 'node:tls';
import { Authority } from '../../support/nodes/certificates.js';
import { readToEnd, requests, useNodes, waitForField } from '../../support/nodes/in-process.js';
import { callOnce, formGroup, freePort, readFields, waitFor } from '../../support/nodes/processes.js';
import { standaloneGroup } from '../../support/nodes/standalone-group.js';

describe('the listener of the standalone port', () => {
  const nodes = useNodes();
  let authority;
  let certificate;
  before(() => {
    authority = new Authority();
    certificate = authority.issue();
  });

  async function start(options = {}) {
    const standalone = { host: '127.0.0.1', port: await freePort() };
    const node = await nodes().start({ 'standalone-port': standalone.port, ...options });
    return { node, standalone };
  }

  const startWithBoth = async (options) =>
    start({ 'tls-port': await freePort(), ...certificate.serverOptions, ...options });
  const modeAt = async (address, tls) => (await readFields(address, ['INFO', 'server'], { tls })).redis_mode;

  it('shows in the log, and in INFO on both ports', async () => {
    const { node, standalone } = await start();
    assert.match(node.log, new RegExp(`listening on ${node.addr} and 127.0.0.1:${standalone.port} \\(standalone\\)`));
    const [there, here] = [await node.info('server'), await readFields(standalone, ['INFO', 'server'])];
    assert.deepEqual([there.tcp_port, there.shardraft_standalone_port], [`${node.port}`, `${standalone.port}`]);
    assert.deepEqual([here.tcp_port, here.shardraft_cluster_port], [`${standalone.port}`, `${node.port}`]);
  });

  it('names the option if the port is taken, and leaves nothing open', async () => {
    const { standalone } = await start();
    const second = await nodes().plan({ 'standalone-port': standalone.port });
    await assert.rejects(second.start(), {
      message: `cannot listen on 127.0.0.1:${standalone.port} (standalone-port): the port is already in use; stop what uses it, or choose another`,
    });
    second.options['standalone-port'] = await freePort();
    await second.start();
  });

  it('takes only TLS if the cluster port does, and asks for the same certificates', async () => {
    const { standalone } = await start({ certificate });
    const { ca } = certificate.clientOptions;
    assert.equal(await modeAt(standalone, certificate.clientOptions), 'standalone');
    for (const tls of [undefined, { ca }, { ...new Authority('another').issue().clientOptions, ca }])
      await assert.rejects(modeAt(standalone, tls), { failure: 'lost' });
  });

  it('takes plain and TLS connections if the node does, and loses no byte of either', async () => {
    const { node, standalone } = await startWithBoth();
    await formGroup([node]);
    assert.match(node.log, /\(standalone, with or without TLS\)/);
    const value = 'v'.repeat(1_000_000);
    for (const tls of [undefined, certificate.clientOptions]) {
      const replies = await nodes()
        .connect(standalone, { tls })
        .pipeline([
          ['SET', 'k', value],
          ['GETDEL', 'k'],
        ]);
      assert.ok(replies[0] === 'OK' && replies[1] === value);
      assert.equal(await modeAt(standalone, tls), 'standalone');
    }
    await assert.rejects(modeAt(standalone, { ca: certificate.clientOptions.ca }), { failure: 'lost' });
    const halfClosed = await nodes().socket(standalone);
    halfClosed.end(requests('ECHO a'));
    assert.equal(`${await readToEnd(halfClosed)}`, '$1\r\na\r\n');
  });

  it('counts a connection that stays silent as a plain client', async () => {
    const { node, standalone } = await startWithBoth({ 'connection-timeout': 100 });
    (await nodes().socket(standalone)).end();
    const silent = await nodes().socket(standalone);
    await waitForField(node, 'connected_clients', 2);
    silent.write(requests('PING', 'QUIT'));
    assert.equal(`${await readToEnd(silent)}`, '+PONG\r\n+OK\r\n');
  });

  it('shows a renewed certificate', async () => {
    const [old, renewed] = [authority.issue(), authority.issue()];
    const { node, standalone } = await startWithBoth(old.serverOptions);
    const subject = async () => {
      const socket = connect({ ...standalone, ...certificate.clientOptions });
      await once(socket, 'secureConnect');
      const name = socket.getPeerCertificate().subject.CN;
      socket.destroy();
      return name;
    };
    const first = await subject();
    copyFileSync(renewed.certFile, old.certFile);
    copyFileSync(renewed.keyFile, old.keyFile);
    await waitFor(async () => (await subject()) !== first, { what: `a new certificate on ${node.addr}` });
  });

  it('takes no new connection from the moment that the node is told to stop', async () => {
    const [leader] = await standaloneGroup(nodes());
    const idle = await nodes().socket(leader.standalone);
    const stopped = leader.stop();
    assert.equal(`${await readToEnd(idle)}`, '');
    await assert.rejects(callOnce(leader.standalone, ['PING']), { code: 'ECONNREFUSED' });
    await stopped;
  });

  it('has a health check, which a node without that port fails', async () => {
    const ports = [await freePort(), await freePort()];
    const check = async (port) => {
      const response = await fetch(`http://127.0.0.1:${port}/readyz/standalone`);
      return `${response.status} ${(await response.text()).trim()}`;
    };
    const { node } = await start({ 'http-port': ports[0] });
    await nodes().group(1, { 'http-port': ports[1] });
    assert.equal(await check(ports[0]), '503 not ready: the node belongs to no shardgroup');
    await formGroup([node]);
    assert.equal(await check(ports[0]), '200 ready');
    assert.equal(await check(ports[1]), '503 not ready: the node has no standalone-port');
  });

  it('shares maxclients and the password with the cluster port', async () => {
    const { node, standalone } = await start({ maxclients: 2, requirepass: 'secret' });
    const [first, second] = [nodes().connect(node), nodes().connect(standalone)];
    await first.call('AUTH', 'secret');
    await assert.rejects(second.call('CLUSTER', 'INFO'), /^ReplyError: NOAUTH/);
    assert.equal(await second.call('AUTH', 'secret'), 'OK');
    await assert.rejects(callOnce(standalone, ['PING']), /max number of clients reached/);
    await first.call('CONFIG', 'SET', 'maxclients', 10);
  });
});
