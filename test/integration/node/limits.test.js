import assert from 'node:assert/strict';
import { readLocally, readToEnd, refuses, requests, useNodes, waitForLog } from '../../support/nodes/in-process.js';
import { exchange, waitFor, waitForGroup } from '../../support/nodes/processes.js';

const MEGABYTE = 2 ** 20;
const FULL = '-ERR max number of clients reached\r\n';
const sets = (count, ...rest) => Array.from({ length: count }, (_, i) => ['SET', `k${i}`, 'x'.repeat(1000), ...rest]);

describe('limits', () => {
  const nodes = useNodes();
  const single = async (options) => (await nodes().group(1, options))[0];

  it('maxclients turns clients away, and still lets nodes join, forward and link', async () => {
    const leader = await single({ sharding: 'yes', 'slot-config': '0:99' });
    const other = await single({ sharding: 'yes', 'slot-config': '100:16383' });
    const admin = nodes().connect(leader);
    await admin.call('CONFIG', 'SET', 'maxclients', 1);
    assert.equal(await exchange(leader, 'PING\r\n'), FULL);
    assert.equal(await exchange(leader, ''), FULL);
    assert.equal(await exchange(leader, requests(['RAFT.HELLO', 1, ''], 'GET a')), `+OK\r\n${FULL}`);
    assert.match(await admin.call('INFO', 'stats'), /rejected_connections:3\r/);

    const follower = await nodes().start({ sharding: 'yes' });
    await follower.call('RAFT.CLUSTER', 'JOIN', leader.addr);
    await waitForGroup([follower]);
    assert.equal(await follower.call('RAFT.SHARDGROUP', 'LINK', other.addr), 'OK');
    assert.equal(await other.call('RAFT.SHARDGROUP', 'LINK', leader.addr), 'OK');
    await admin.call('CONFIG', 'SET', 'maxclients', 10);
    assert.equal(await leader.call('PING'), 'PONG');
  });

  for (const [kind, limit] of Object.entries({ hard: '8mb 0 0', soft: '0 8mb 0' })) {
    it(`the ${kind} client-output-buffer-limit closes a client that does not read`, async () => {
      const node = await single({ 'client-output-buffer-limit': `normal ${limit}` });
      await node.call('SETRANGE', 'big', MEGABYTE, 'x');
      const socket = await nodes().socket(node);
      socket.write(requests(...Array(50).fill('GET big')));
      await waitForLog(node, /closing client .* client-output-buffer-limit/);
      assert.ok((await readToEnd(socket)).length < 50 * MEGABYTE);
      assert.equal((await node.call('GET', 'big')).length, MEGABYTE + 1);
    });
  }

  it('client-query-buffer-limit closes for one large request, and not for a long pipeline', async () => {
    const node = await single({ 'client-query-buffer-limit': '1mb' });
    const client = nodes().connect(node);
    assert.deepEqual(await client.pipeline(sets(3000)), Array(3000).fill('OK'));
    const reply = await exchange(node, requests('PING', ['SET', 'a', Buffer.alloc(2 * MEGABYTE)]));
    assert.match(reply, /^\+PONG\r\n-ERR Protocol error: .*client-query-buffer-limit\r\n$/);
    assert.equal(await client.call('EXISTS', 'a'), 0);
  });

  it('proto-max-bulk-len refuses an argument by its length alone, and a value that would grow past it', async () => {
    const node = await single();
    await node.call('CONFIG', 'SET', 'proto-max-bulk-len', '1mb');
    assert.equal(await node.call('SET', 'a', Buffer.alloc(MEGABYTE)), 'OK');
    const reply = await exchange(node, `*2\r\n$4\r\nECHO\r\n$${MEGABYTE + 1}\r\n`);
    assert.equal(reply, '-ERR Protocol error: invalid bulk length\r\n');
    await refuses(node, 'APPEND a x', /proto-max-bulk-len/);
  });

  it('timeout closes an idle client, but not one that waits for a reply or is still reading one', async () => {
    const node = await single({ timeout: 1 });
    await node.call('SETRANGE', 'big', 24 * MEGABYTE - 1, 'x');
    const slow = await nodes().socket(node);
    slow.write(requests('GET big'));
    await waitFor(async () => /events=rw/.test(await node.call('CLIENT', 'LIST')));
    await node.call('CLIENT', 'PAUSE', 60_000, 'WRITE');
    const write = node.call('SET', 'a', 1);
    await node.call('PING');
    assert.equal(await exchange(node, 'PING\r\n'), '+PONG\r\n');
    await node.call('CLIENT', 'UNPAUSE');
    assert.equal(await write, 'OK');
    slow.end();
    assert.equal((await readToEnd(slow)).length, `$${24 * MEGABYTE}\r\n\r\n`.length + 24 * MEGABYTE);
  });

  it('maxmemory refuses writes with -OOM, and takes them again after deletes', async () => {
    const node = await single({ maxmemory: '1mb' });
    const replies = await nodes().connect(node).pipeline(sets(2000));
    const stored = replies.filter((reply) => reply === 'OK').length;
    assert.ok(stored > 500 && stored < 1100, `${stored} keys fit`);
    assert.match(replies.at(-1).message, /^OOM command not allowed/);
    assert.equal(await node.call('DBSIZE'), stored);
    assert.equal(await node.call('DEL', ...sets(100).map(([, key]) => key)), 100);
    assert.equal(await node.call('SET', 'a', 1), 'OK');
  });

  it("evictions reach followers through the log, whatever the followers' own limits", async () => {
    const [leader, ...followers] = await nodes().group(3);
    await leader.call('CONFIG', 'SET', 'maxmemory', '1mb', 'maxmemory-policy', 'volatile-random');
    await followers[0].call('CONFIG', 'SET', 'maxmemory', '1', 'maxmemory-policy', 'allkeys-lru');
    await leader.call('SET', 'lasting', 1);
    const client = nodes().connect(leader);
    assert.deepEqual(await client.pipeline(sets(3000, 'EX', 1000)), Array(3000).fill('OK'));
    await waitFor(async () => Number((await leader.info('memory')).used_memory) <= MEGABYTE);
    const keys = (await leader.call('KEYS', '*')).sort();
    assert.ok(keys.includes('lasting'));
    assert.equal(Number((await leader.info('stats')).evicted_keys), 3001 - keys.length);
    for (const follower of followers) {
      await waitFor(async () => `${(await readLocally(follower, 'KEYS', '*')).sort()}` === `${keys}`);
      assert.equal((await follower.info('stats')).evicted_keys, '0');
    }
  });
});
