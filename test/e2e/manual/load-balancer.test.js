import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { leaderFirst } from '#src/admin/waiting.js';
import { fieldsOf } from '#src/net/client.js';
import { readPage } from '../../support/manual/pages.js';
import { exchange, formGroup, freeBasePort, freePort, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const host = '127.0.0.1';
const [, CONFIG] = /```haproxy\n(.*?)```/s.exec(readPage('docs/guide/which-port.md'));
const PORT = /(?<=:|port )\d{4}\b/g;

describe("the configuration for HAProxy in the manual's guide", () => {
  const sandbox = useSandbox();
  let balancer;
  let nodes;
  /** By node, the one connection that the balancer has given it. */
  let clients;

  before(function () {
    requireTools(this, 'haproxy');
  });

  /** Runs the page's text with other ports. A file before it adds a socket, on which the test asks for the checks. */
  async function startBalancer(shift) {
    const admin = { host, port: await freePort() };
    const files = Object.entries({
      'admin.cfg': `global\n  stats socket ${host}:${admin.port}\n`,
      'page.cfg': CONFIG.replace(PORT, (port) => Number(port) + shift),
    });
    for (const [name, text] of files) writeFileSync(join(sandbox().dir, name), text);
    const { output, child } = sandbox().spawn('haproxy', ['-db', ...files.flatMap(([name]) => ['-f', name])]);
    const passedChecks = async () => (await exchange(admin, 'show stat\n')).match(/,L7OK,/g)?.length;
    await waitFor(async () => child.exitCode !== null || (await passedChecks()) === nodes.length);
    assert.doesNotMatch(output.stderr, /ALERT|config :/);
  }

  beforeEach(async () => {
    const ports = CONFIG.match(PORT).map(Number);
    const lowest = Math.min(...ports);
    const shift = (await freeBasePort(ports.map((port) => port - lowest))) - lowest;
    const [frontPort, ...nodePorts] = ports.map((port) => port + shift);
    const startNode = (i) =>
      sandbox().startNode({ 'standalone-port': nodePorts[2 * i], 'http-port': nodePorts[2 * i + 1] });
    nodes = await Promise.all([0, 1, 2].map(startNode));
    await formGroup(nodes);
    await startBalancer(shift);
    balancer = { host, port: frontPort };
    clients = new Map();
    for (const _ of nodes) {
      const client = sandbox().connect(balancer);
      const { process_id } = fieldsOf(await client.call('INFO', 'server'));
      clients.set(
        nodes.find(({ pid }) => pid === Number(process_id)),
        client,
      );
    }
    assert.equal(clients.size, nodes.length);
  });

  it("keeps the survivors' connections when the leader dies, and sends new ones to them at once", async () => {
    const [leader, first, second] = await leaderFirst(nodes);
    const popped = clients.get(first).call('BLPOP', 'jobs', 0);
    await waitFor(async () => (await leader.info('clients')).blocked_clients === '1');
    await leader.kill();
    const counts = await Promise.all(nodes.map(() => sandbox().connect(balancer).call('INCR', 'visits')));
    assert.deepEqual(counts.sort(), [1, 2, 3]);
    assert.equal(await clients.get(second).call('RPUSH', 'jobs', 'job'), 1);
    assert.deepEqual(await popped, ['jobs', 'job']);
  });

  it('closes the connections to a node that freezes, and no others', async () => {
    const [leader, frozen, other] = await leaderFirst(nodes);
    frozen.pause();
    await assert.rejects(clients.get(frozen).call('PING'), { failure: 'lost' });
    for (const node of [leader, other]) assert.equal(await clients.get(node).call('SET', 'key', 'value'), 'OK');
  });
});
