import assert from 'node:assert/strict';
import { once } from 'node:events';
import { allCommands } from '#src/handlers/all-commands.js';
import { WIRE_VERSION } from '#src/net/wire-version.js';
import { startMonitor } from '../../support/clients/monitor.js';
import { requests, transcript, useNodes, waitForField, waitForLog } from '../../support/nodes/in-process.js';
import { waitFor } from '../../support/nodes/processes.js';

describe('MONITOR and SLOWLOG', () => {
  const nodes = useNodes();
  const LOG_ALL = { 'slowlog-log-slower-than': 0, 'slowlog-max-len': 1000 };
  const slowWords = async (node) => (await node.call('SLOWLOG', 'GET', -1)).map((entry) => entry[3].join(' '));

  it('show no secret, even in a mistyped request', async () => {
    const options = { ...LOG_ALL, 'cluster-password': 'hush-nodes' };
    const [node] = await nodes().group(1, options);
    const monitor = await startMonitor(nodes(), node);
    await (await nodes().start(options)).call('RAFT.CLUSTER', 'JOIN', node.addr);
    const migrate = 'MIGRATE 127.0.0.1 1 none 0 1';
    const betweenNodes = allCommands.all.filter(({ forPeers }) => forPeers);
    // biome-ignore format: one command a row
    for (const request of [
      'AUTH hush', 'auth default hush', 'AUTH a hush hush', 'AUHT hush',
      'HELLO 3 AUTH default hush', 'HELLO 3 SETNAME n auth default hush', 'HELLO AUTH hush', 'HELLO 3 default hush',
      'ACL SETUSER u on >hush', 'ACL SETUSER u hush', 'ACL SETUSER >hush', 'ACL DRYRUN default AUTH hush', 'COMMAND GETKEYS AUTH hush',
      'CONFIG SET timeout 0 MASTERAUTH hush-nodes', 'CONFIG SET raft.cluster-password hush-nodes', 'CONFIG SET tls-key-file-pass hush',
      'CONFIG SET requirepas hush', 'CONFIG SET timeout requirepass hush 0', 'CONFIG SET requirepass hush hush hush',
      `${migrate} AUTH hush`, `${migrate} COPY AUTH2 u hush`, `${migrate} AUTH u hush`,
      ...betweenNodes.map(({ name, arity }) => [name, WIRE_VERSION, 'hush-nodes', ...Array(Math.abs(arity) - 3).fill(1)]),
    ]) {
      await transcript(node, request);
      await transcript(node, 'MULTI', request, 'EXEC');
    }
    await node.call('ECHO', 'end');
    await monitor.sees('"end"');
    const slow = await slowWords(node);
    assert.ok(slow.includes('CONFIG SET timeout 0 MASTERAUTH (redacted)') && slow.includes('RAFT.JOIN (redacted)'));
    assert.ok(monitor.lines.includes('client "HELLO" "3" "AUTH" "(redacted)" "(redacted)"'));
    const all = [...slow, ...monitor.lines, ...nodes().all.flatMap(({ log }) => log.split('\n'))];
    assert.deepEqual(
      all.filter((line) => line.includes('hush')),
      [],
    );
  });

  it('close a monitor whose user loses the right, before it sees another line', async () => {
    const [node] = await nodes().group(1);
    await node.call('ACL', 'SETUSER', 'u', 'on', 'nopass', '+monitor');
    const monitor = await startMonitor(nodes(), node, 'AUTH u x');
    const ended = once(monitor.socket, 'end');
    await transcript(node, 'SET before 1', 'ACL SETUSER u -@admin', 'SET after 1');
    await ended;
    assert.doesNotMatch(monitor.text, /after/);
  });

  it('list a monitor as one until it sends RESET', async () => {
    const [node] = await nodes().group(1);
    const monitor = await startMonitor(nodes(), node);
    assert.match(await node.call('CLIENT', 'LIST'), / flags=O /);
    monitor.socket.write(requests('RESET'));
    await monitor.sees('+RESET');
    await node.call('SET', 'unseen', 1);
    monitor.socket.write(requests('PING'));
    await monitor.sees('+PONG');
    assert.deepEqual(monitor.lines, []);
  });

  it('cut a long argument short, and close a monitor that does not read', async () => {
    const [node] = await nodes().group(1);
    const monitor = await startMonitor(nodes(), node);
    await node.call('EXISTS', 'x'.repeat(65_536 + 5));
    await monitor.sees('x... (5 more bytes)"');
    monitor.socket.pause();
    const words = ['EXISTS', ...Array(16).fill('x'.repeat(65_536))];
    for (let sent = 0; sent < 100 && !node.log.includes('closing monitor'); sent++) await node.call(...words);
    await waitForLog(node, /closing monitor/);
    await waitForField(node, 'connected_clients', 1);
  });

  it('log only what is slow, with its time', async () => {
    const [node] = await nodes().group(1, { 'slowlog-log-slower-than': 300_000 });
    const spin =
      'local function now() local t = redis.call("time") return t[1] + t[2] / 1e6 end local stop = now() + 0.31 repeat until now() > stop';
    await transcript(node, 'BLPOP q 0.35', ['EVAL', spin, 0], 'PING');
    const entries = await node.call('SLOWLOG', 'GET');
    const names = entries.map((entry) => entry[3][0]);
    assert.ok(!names.includes('BLPOP') && entries[names.indexOf('EVAL')][2] >= 300_000, `${entries}`);
  });

  it("keep a script's own error codes few and harmless", async () => {
    const [node] = await nodes().group(1);
    const fail = (code) => ['EVAL', 'return {err = ARGV[1] .. " text"}', 0, code];
    await transcript(node, fail('a:#\x01'), ...Array.from({ length: 200 }, (_, i) => fail(`E${i}`)));
    const fields = await node.info('errorstats');
    assert.deepEqual(
      [Object.keys(fields).length, fields.errorstat_a___, fields.errorstat_OTHER],
      [129, 'count=1', 'count=73'],
    );
  });

  it('count a forwarded command once, where it runs', async () => {
    const [leader, follower] = await nodes().group(2, { 'follower-proxy': 'yes' });
    const monitor = await startMonitor(nodes(), leader);
    await follower.call('SET', 'k', 'v');
    await waitFor(() => monitor.lines.includes('client "SET" "k" "v"'));
    assert.match((await leader.info('commandstats')).cmdstat_set, /^calls=1,/);
    assert.equal((await follower.info('commandstats')).cmdstat_set, undefined);
  });
});
