import assert from 'node:assert/strict';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect as connectPlain, createServer as createPlainServer } from 'node:net';
import { join } from 'node:path';
import { connect, createServer } from 'node:tls';
import { Config } from '#config/config.js';
import { Authority } from '../../support/nodes/certificates.js';
import { readToEnd, refuses, requests, useNodes, waitForLog } from '../../support/nodes/in-process.js';
import { callOnce, exchange, freePort, waitFor } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

describe('TLS', () => {
  const nodes = useNodes();
  let authority, certificate, stranger, expired, misnamed;

  before(function () {
    requireTools(this, 'openssl');
    authority = new Authority();
    certificate = authority.issue();
    stranger = new Authority('another authority').issue();
    expired = authority.issue({ days: 0 });
    misnamed = authority.issue({ names: 'IP:127.0.0.2' });
  });

  const ping = (node, tls) => callOnce(node, ['PING'], { tls: { ca: certificate.clientOptions.ca, ...tls } });
  const showing = ({ clientOptions: { cert, key } }) => ({ cert, key });
  const failuresIn = (node) => node.log.split('\n').filter((line) => line.includes('handshake'));

  async function open({ host, port }, options) {
    const socket = connect({ host, port, ...certificate.clientOptions, ...options }).on('error', () => {});
    await once(socket, 'secureConnect');
    return socket;
  }

  function fileWith(name, text) {
    writeFileSync(join(authority.dir, name), text);
    return join(authority.dir, name);
  }

  describe('options', () => {
    const files = { 'tls-cert-file': 'c', 'tls-key-file': 'k', 'tls-ca-cert-file': 'a' };
    for (const [options, message] of [
      [{ port: '0' }, /port 0 turns plain text off, so set tls-port/],
      [{ 'tls-enabled': 'yes' }, /TLS between nodes needs tls-port/],
      [{ ...files, 'tls-port': '6379' }, /port and tls-port are both 6379/],
      [{ ...files, 'tls-port': '1', 'tls-ca-cert-file': '' }, /needed to verify clients/],
      [{ ...files, 'tls-port': '1', 'tls-client-key-file': 'k' }, /go together/],
      [{ ...files, 'tls-port': '1', addr: 'localhost:1' }, /names tls-port, but nodes dial each other in plain text/],
      [{ ...files, 'tls-port': '1', 'tls-replication': 'yes', addr: 'localhost:6379' }, /names the plain port/],
      [{ 'tls-dh-params-file': 'd' }, /not supported: keys are exchanged on elliptic curves/],
    ]) {
      it(`are refused when ${message.source}`, () => assert.throws(() => Config.from(options), { message }));
    }

    it('stop the node with one line that names the faulty file', async () => {
      const pem = certificate.clientOptions.cert;
      const locked = authority.issue({ passphrase: 'sesame' });
      for (const [options, message] of [
        [{ 'tls-cert-file': join(authority.dir, 'none') }, /^tls-cert-file '.*none' cannot be read: no such file/],
        [{ 'tls-key-file': authority.dir }, /^tls-key-file '.*' cannot be read: it is not a file$/],
        [{ 'tls-ca-cert-file': fileWith('empty', '') }, /^tls-ca-cert-file '.*' holds no certificate in PEM form$/],
        [{ 'tls-ca-cert-file': fileWith('cut', pem + pem.slice(0, 200)) }, /holds a damaged certificate$/],
        [{ 'tls-ca-cert-file': expired.certFile }, /^tls-ca-cert-file '.*' expired on /],
        [{ 'tls-key-file': certificate.certFile }, /^tls-key-file '.*' holds no private key in PEM form$/],
        [{ 'tls-key-file': stranger.keyFile }, /^tls-key-file '.*' is not the key of tls-cert-file '.*'$/],
        [expired.serverOptions, /^tls-cert-file '.*' expired on .* GMT$/],
        [misnamed.serverOptions, /is not for 127.0.0.1, but for IP Address:127.0.0.2; .*raft.addr$/],
        [authority.issue({ usage: 'serverAuth' }).serverOptions, /lacks the key usage clientAuth/],
        [locked.serverOptions, /is encrypted, and tls-key-file-pass does not open it$/],
        [{ 'tls-ciphers': 'NONSENSE' }, /^tls-ciphers cannot be used: no cipher match$/],
        [{ 'tls-ciphersuites': 'NONSENSE' }, /^tls-ciphersuites /],
      ]) {
        await assert.rejects(nodes().start({ certificate, ...options }), { message }, message.source);
      }
      const node = await nodes().start({ certificate, ...locked.serverOptions, 'tls-key-file-pass': 'sesame' });
      await refuses(node, ['CONFIG', 'SET', 'tls-cert-file', stranger.certFile], /can't set immutable config/);
    });

    it('choose versions, ciphers and a directory of authorities', async () => {
      const dir = join(authority.dir, 'authorities');
      mkdirSync(dir);
      copyFileSync(authority.caFile, join(dir, 'ours.pem'));
      copyFileSync(stranger.caFile, join(dir, '1a2b3c4d.0'));
      const [cipher, suite] = ['ECDHE-ECDSA-CHACHA20-POLY1305', 'TLS_AES_128_GCM_SHA256'];
      const ciphers = { 'tls-ciphers': cipher, 'tls-ciphersuites': suite };
      const node = await nodes().start({ certificate, ...ciphers, 'tls-ca-cert-file': '', 'tls-ca-cert-dir': dir });
      assert.equal((await open(node)).getCipher().name, suite);
      assert.equal((await open(node, { maxVersion: 'TLSv1.2' })).getCipher().name, cipher);
      assert.equal(await ping(node, showing(stranger)), 'PONG');
      const modern = await nodes().start({ certificate, 'tls-protocols': 'TLSv1.3' });
      await assert.rejects(ping(modern, { ...showing(certificate), maxVersion: 'TLSv1.2' }));
      await waitForLog(modern, /failed: unsupported protocol/);
    });
  });

  for (const [mode, expected] of [
    ['yes', [true, false, false, false]],
    ['optional', [true, true, false, false]],
    ['no', [true, true, true, true]],
  ]) {
    it(`judges a good, a missing, a foreign and an expired certificate with tls-auth-clients ${mode}`, async () => {
      const node = await nodes().start({ certificate, 'tls-auth-clients': mode });
      for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
        const shown = [showing(certificate), {}, showing(stranger), showing(expired)];
        const outcomes = await Promise.allSettled(shown.map((tls) => ping(node, { ...tls, maxVersion })));
        assert.deepEqual(
          outcomes.map(({ value }) => value === 'PONG'),
          expected,
        );
      }
      await waitFor(() => failuresIn(node).length === expected.filter((isServed) => !isServed).length);
    });
  }

  it('serves both ports, and announces the one that nodes speak', async () => {
    for (const isAnnounced of [true, false]) {
      const port = await freePort();
      const node = await nodes().start({ certificate, port, 'tls-cluster': isAnnounced ? 'yes' : 'no' });
      await node.call('RAFT.CLUSTER', 'INIT');
      const [[, , [, announced]]] = await callOnce({ host: node.host, port }, ['CLUSTER', 'SLOTS']);
      assert.equal(announced, isAnnounced ? node.port : port);
      const [[, , , [self]]] = await node.call('CLUSTER', 'SHARDS');
      assert.deepEqual(self.slice(2, 4), isAnnounced ? ['tls-port', node.port] : ['port', port]);
      assert.match(node.log, /redirects .*name (TLS|plain) ports/);
    }
  });

  it('answers a client that has closed its own side, and closes one that sends a false record', async () => {
    const node = await nodes().start({ certificate });
    await node.call('RAFT.CLUSTER', 'INIT');
    const halfClosed = (await open(node, { allowHalfOpen: true })).end(requests('SET k v', 'GET k'));
    assert.equal(`${await readToEnd(halfClosed)}`, '+OK\r\n$1\r\nv\r\n');

    const tap = await tapOf(node);
    const socket = await open(tap);
    socket.write('PING\r\n');
    await once(socket, 'data');
    tap.upstream.write(Buffer.from([23, 3, 3, 0, 32, ...Buffer.alloc(32)]));
    await waitFor(async () => (await node.info('clients')).connected_clients === '1');
    tap.upstream.destroy();
  });

  /** Takes one connection and passes its bytes on. It never closes its side to the node. */
  async function tapOf({ host, port }) {
    const upstream = connectPlain({ host, port, allowHalfOpen: true }).on('error', () => {});
    const server = createPlainServer((socket) => {
      socket
        .on('error', () => {})
        .pipe(upstream, { end: false })
        .pipe(socket);
      server.close();
    });
    await once(server.listen(0, host), 'listening');
    return { host, port: server.address().port, upstream };
  }

  it('keeps no count of replies that have long been sent', async () => {
    const client = nodes().connect(await nodes().start({ certificate }));
    for (let i = 0; i < 200; i++) await client.call('PING');
    const [, queued] = await client.pipeline([['PING'], ['CLIENT', 'INFO']]);
    assert.ok(Number(/omem=(\d+)/.exec(queued)[1]) < 1000, queued);
  });

  describe('between nodes', () => {
    const joining = { 'join-timeout': 600, 'reconnect-interval': 10, 'connection-timeout': 500 };

    it('sends nothing to a server that it cannot verify, and logs each cause once', async () => {
      const node = await nodes().start({ certificate, ...joining, 'connection-timeout': 10_000 });
      const causes = [/unable to verify|self-signed/, /certificate has expired/, /is not for 127.0.0.1/];
      let received = '';
      const servers = [stranger, expired, misnamed].map((other) =>
        createServer(showing(other), (socket) => socket.on('error', () => {}).on('data', (data) => (received += data))),
      );
      try {
        const dials = servers.map(() => 0);
        for (const [i, server] of servers.entries()) {
          await once(server.on('connection', () => dials[i]++).listen(0, node.host), 'listening');
        }
        const addresses = servers.map((server) => `${node.host}:${server.address().port}`);
        while (Math.min(...dials) < 3) await refuses(node, ['RAFT.CLUSTER', 'JOIN', ...addresses], /^ERR /);
        assert.equal(received, '');
        for (const [i, address] of addresses.entries()) {
          const lines = failuresIn(node).filter((line) => line.startsWith(`a TLS handshake with ${address} failed`));
          assert.equal(lines.length, 1, node.log);
          assert.match(lines[0], causes[i]);
        }
      } finally {
        for (const server of servers) server.close();
      }
    });

    it('says when only one side speaks TLS', async () => {
      const [secure, plain] = await Promise.all([nodes().start({ certificate, ...joining }), nodes().start(joining)]);
      await refuses(secure, ['RAFT.CLUSTER', 'JOIN', plain.addr], /^ERR /);
      await waitForLog(secure, /handshake with .* failed: (the other side does not speak TLS|.*is that a TLS port)/);
      assert.equal(await exchange(secure, requests('PING')).then((reply) => reply.includes('PONG')), false);
      await waitForLog(secure, /handshake from 127.0.0.1 failed: the other side does not speak TLS/);
    });
  });

  describe('a handshake that never ends', () => {
    it('is closed after connection-timeout', async () => {
      const node = await nodes().start({ certificate });
      await node.call('CONFIG', 'SET', 'connection-timeout', 100);
      await readToEnd(await nodes().socket(node));
      assert.deepEqual(failuresIn(node), ['a TLS handshake from 127.0.0.1 failed: it took over 100 ms']);
      await node.stop();
    });

    it('gives way to newer ones once maxclients has no room', async () => {
      const node = await nodes().start({ certificate, maxclients: 6, 'connection-timeout': 600_000 });
      const silent = [];
      for (let i = 0; i < 80; i++) silent.push((await nodes().socket(node)).resume());
      await waitFor(() => silent[9].readableEnded);
      assert.equal(await node.call('PING'), 'PONG');
      await waitFor(() => silent[10].readableEnded);
      assert.equal(silent.filter((socket) => socket.readableEnded).length, 11);
    });
  });

  it('takes up renewed files, keeps the old ones while the new are faulty, and closes no connection', async () => {
    const old = authority.issue({ days: 2 });
    const node = await nodes().start({ certificate: old });
    const client = nodes().connect(node);
    const served = async () => (await open(node)).getPeerX509Certificate().toString();
    await client.call('PING');
    assert.match(node.log, /tls-cert-file '.*' expires on /);
    copyFileSync(certificate.certFile, old.certFile);
    await waitForLog(node, /keeping the TLS files as they were: tls-key-file '.*' is not the key of/);
    assert.equal(await served(), old.clientOptions.cert);
    copyFileSync(certificate.keyFile, old.keyFile);
    await waitForLog(node, /using the changed TLS files/);
    assert.equal(await served(), readFileSync(certificate.certFile, 'utf8'));
    assert.equal(await client.call('PING'), 'PONG');
  });
});
