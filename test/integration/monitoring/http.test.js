import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { METRICS } from '#src/monitoring/metrics.js';
import { Authority } from '../../support/nodes/certificates.js';
import { transcript, useNodes } from '../../support/nodes/in-process.js';
import { exchange, formGroup, freePort, waitFor } from '../../support/nodes/processes.js';
import { LONG_TIMEOUTS, setElectionTimeout } from '../../support/nodes/timeouts.js';
import { requireTools } from '../../support/runner/requirements.js';

const doorOf = ({ host, options }) => ({ host, port: options['http-port'] });

async function visit(node, path, options = {}) {
  const request = (options.ca ? https : http).request({ ...doorOf(node), path, agent: false, ...options }).end();
  const [response] = await once(request, 'response');
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

const statuses = (node, options) =>
  Promise.all(['/', '/metrics', '/livez'].map(async (path) => (await visit(node, path, options)).status));

async function scrape(node) {
  const { body } = await visit(node, '/metrics');
  return Object.fromEntries([...body.matchAll(/^(\w.*) (\S+)$/gm)].map(([, series, value]) => [series, Number(value)]));
}

const waitUntilReady = (node) => waitFor(async () => (await visit(node, '/readyz')).status === 200);

describe('http-port', () => {
  const nodes = useNodes();
  const start = async (options) => nodes().start({ 'http-port': await freePort(), ...options });

  it('is alive without a group, and ready only with a majority', async () => {
    const [first, second] = await Promise.all([start(), start()]);
    assert.deepEqual(await statuses(first), [200, 200, 200]);
    assert.equal((await visit(first, '/readyz')).body, 'not ready: the node belongs to no shardgroup\n');
    assert.equal((await scrape(first)).shardraft_raft_term, undefined);
    await formGroup([first, second]);
    await Promise.all([first, second].map(waitUntilReady));
    await second.halt();
    await setElectionTimeout([first], 500);
    assert.equal((await visit(first, '/readyz')).status, 503);
    assert.deepEqual(await statuses(first), [200, 200, 200]);
    await setElectionTimeout([first], LONG_TIMEOUTS['election-timeout']);
    await second.start();
    await waitUntilReady(second);
  });

  it('has every metric of the table, with the values that the node has', async () => {
    const [leader, follower] = await Promise.all([start(), nodes().start()]);
    await formGroup([leader, follower]);
    await transcript(leader, 'SET a 1', 'SET b x EX 100', 'INCR b', 'GET none', 'GET', [
      'EVAL',
      "return {err = '\"}\\\\ x'}",
      0,
    ]);
    const values = await scrape(leader);
    const names = new Set(Object.keys(values).map((series) => series.split('{')[0]));
    assert.deepEqual(
      [...names],
      METRICS.map(({ name }) => name),
    );
    assert.ok(Object.values(values).every(Number.isFinite));
    const expected = {
      raft_is_leader: 1,
      raft_reachable_voters: 2,
      raft_commit_index: Number((await leader.info()).raft_commit_index),
      [`raft_follower_lag_entries{follower="${follower.addr}"}`]: 0,
      slots_owned: 16384,
      keys: 2,
      expiring_keys: 1,
      keyspace_misses_total: 1,
      'commands_total{command="set"}': 2,
      'commands_failed_total{command="incr"}': 1,
      'commands_rejected_total{command="get"}': 1,
      'errors_total{code="\\"}\\\\"}': 1,
    };
    for (const [series, value] of Object.entries(expected)) assert.equal(values[`shardraft_${series}`], value, series);
    assert.equal((await scrape(leader))['shardraft_commands_total{command="set"}'], 2);
  });

  it('asks for the password and the rights that a client would need', async () => {
    const node = await start({ 'cluster-password': 'for-nodes' });
    await formGroup([node]);
    await transcript(node, 'ACL SETUSER scraper on >pw:é +info', 'CONFIG SET requirepass for-clients');
    assert.match((await visit(node, '/')).headers['www-authenticate'], /^Basic /);
    for (const [auth, expected] of [
      [undefined, [401, 401, 200]],
      ['default:guess', [401, 401, 200]],
      ['default:for-clients', [200, 200, 200]],
      [':for-nodes', [200, 200, 200]],
      ['scraper:pw:é', [403, 200, 200]],
    ]) {
      const headers = auth && { authorization: `Basic ${Buffer.from(auth, 'latin1').toString('base64')}` };
      assert.deepEqual(await statuses(node, { headers }), expected, auth);
    }
    await waitUntilReady(node);
    const log = await transcript(node, 'AUTH for-clients', 'ACL LOG');
    assert.match(log, /cluster\|shards.*scraper.*AUTH.*cmd=http/s);
    assert.doesNotMatch(log + node.log, /guess|for-/);
  });

  it("refuses another site's name while it has no password", async () => {
    const node = await start();
    assert.deepEqual(await statuses(node, { headers: { host: 'another-site' } }), [403, 403, 200]);
    for (const host of ['LOCALHOST:1', '[::1]:1'])
      assert.deepEqual(await statuses(node, { headers: { host } }), [200, 200, 200]);
    await node.call('CONFIG', 'SET', 'protected-mode', 'no');
    assert.deepEqual(await statuses(node, { headers: { host: 'another-site' } }), [200, 200, 200]);
  });

  it('speaks HTTPS on a node that speaks TLS, and asks only probes for no certificate', async function () {
    requireTools(this, 'openssl');
    const certificate = new Authority().issue();
    const { ca } = certificate.clientOptions;
    const node = await start({ certificate });
    assert.deepEqual(await statuses(node, certificate.clientOptions), [200, 200, 200]);
    assert.deepEqual(await statuses(node, { ca }), [403, 403, 200]);
    assert.deepEqual(await statuses(node, { ...new Authority('other').issue().clientOptions, ca }), [403, 403, 200]);
    await assert.rejects(visit(node, '/livez'));
  });

  it('refuses other methods, paths and protocols, and outlasts connections that say nothing', async () => {
    const node = await start();
    assert.equal((await visit(node, '/', { method: 'POST' })).status, 405);
    assert.equal((await visit(node, '/../package.json')).status, 404);
    assert.equal((await visit(node, '/', { headers: { long: 'x'.repeat(17_000) } })).status, 431);
    assert.match(await exchange(doorOf(node), '*1\r\n$4\r\nPING\r\n'), /^HTTP\/1.1 400 /);
    assert.ok(
      (await exchange(doorOf(node), 'GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n'.repeat(500))).length < 500_000,
    );
    const oldest = (await nodes().socket(doorOf(node))).resume();
    const closed = once(oldest, 'end');
    for (let i = 0; i < 128; i++) await nodes().socket(doorOf(node));
    await closed;
    assert.equal((await visit(node, '/livez?x')).body, 'alive\n');
  });

  it('must be free, and not the port for clients', async () => {
    const node = await start();
    await assert.rejects(start({ 'http-port': node.port }), new RegExp(`${node.port}: the port is already in use`));
    await assert.rejects(start({ port: node.port, 'http-port': node.port }), /http-port needs a port of its own/);
  });

  it('costs a node without it neither node:http nor prom-client', () => {
    const script = `await import('#src/node/start.js');
      const { cache } = (await import('node:module')).createRequire(process.cwd() + '/');
      console.log([...process.moduleLoadList, ...Object.keys(cache)].join('\\n'));`;
    const loaded = execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' });
    assert.match(loaded, /NativeModule net$.*redis-parser/ms);
    assert.doesNotMatch(loaded, /_http_server|prom-client/);
  });
});
