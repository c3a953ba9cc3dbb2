import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Config } from '#config/config.js';
import { KeyUsage } from '#src/commands/key-usage.js';
import { Sockets } from '#src/net/socket-link.js';
import { readToEnd, refuses, requests, transcript, useNodes, waitForField } from '../../support/nodes/in-process.js';
import { waitFor } from '../../support/nodes/processes.js';

describe("Redis's options on a running node", () => {
  const nodes = useNodes();

  async function overSocket(path, ...commands) {
    const socket = connect(path);
    socket.write(requests(...commands, 'QUIT'));
    return String(await readToEnd(socket));
  }

  describe('unixsocket', () => {
    it('serves clients in protected mode, with its permissions, and is gone after a stop', async () => {
      const options = { unixsocket: 'node.sock', unixsocketperm: 660, unixsocketgroup: process.getgid() };
      const [node] = await nodes().group(1, { ...options, 'enable-debug-command': 'local' });
      const path = join(node.dir, 'node.sock');
      const replies = await overSocket(path, 'SET k v', 'GET k', 'CLIENT INFO', 'DEBUG DIGEST');
      assert.ok(replies.startsWith('+OK\r\n$1\r\nv\r\n'), replies);
      assert.ok(replies.includes(` addr=${path}:0 laddr=${path}:0 `), replies);
      assert.match(replies, / flags=U .*\r\n\+[\da-f]{40}\r\n/s);
      assert.equal(statSync(path).mode & 0o777, 0o660);
      await node.halt();
      assert.equal(existsSync(path), false);
    });

    it('asks for the password', async () => {
      const node = await nodes().start({ unixsocket: 'node.sock', requirepass: 'secret' });
      assert.match(await overSocket(join(node.dir, 'node.sock'), 'PING', 'AUTH secret', 'PING'), /^-NOAUTH.*\+PONG/s);
    });

    it('takes no path that is in use, holds another file or is too long, and no unknown group', async () => {
      const path = join((await nodes().start({ unixsocket: 'node.sock' })).dir, 'node.sock');
      await assert.rejects(nodes().start({ unixsocket: path }), /already in use/);
      assert.match(await overSocket(path, 'PING'), /^\+PONG/);
      writeFileSync(`${path}.txt`, 'kept');
      await assert.rejects(nodes().start({ unixsocket: `${path}.txt` }), /not a socket/);
      assert.equal(readFileSync(`${path}.txt`, 'utf8'), 'kept');
      await assert.rejects(nodes().start({ unixsocket: 'x'.repeat(108) }), /at most 10\d bytes/);
      await assert.rejects(nodes().start({ unixsocket: `${path}2`, unixsocketgroup: 'no such' }), /unixsocketgroup/);
      assert.equal(existsSync(`${path}2`), false);
    });
  });

  it('announces cluster-announce-hostname to peers and clients', async () => {
    const options = { 'cluster-announce-hostname': 'localhost', 'cluster-preferred-endpoint-type': 'hostname' };
    const node = await nodes().start(options);
    await node.call('RAFT.CLUSTER', 'INIT');
    assert.match(String(await node.call('CLUSTER', 'NODES')), new RegExp(` localhost:${node.port}@`));
  });

  it('dials from bind-source-addr', async () => {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const link = new Sockets(undefined, '127.0.0.2').connect({ host: 'localhost', port: server.address().port });
    const [accepted] = await once(server, 'connection');
    const { remoteAddress } = accepted;
    link.destroy();
    accepted.destroy();
    server.close();
    assert.equal(remoteAddress, '127.0.0.2');
  });

  it('turns commands off for clients and scripts, and still replays them and takes rules on them', async () => {
    const [leader] = await nodes().group(1, { 'cluster-password': 'secret' });
    await leader.call('MSET', 'a', '1', 'b', '2');
    await leader.call('DEL', 'a');
    await leader.halt();
    Object.assign(leader.options, { 'rename-command': ['DEL', ''], 'enable-debug-command': 'no' });
    await leader.start();
    assert.equal(await waitFor(() => leader.call('DBSIZE')), 1);
    await refuses(leader, 'del b', /^ERR unknown command 'del'/);
    await refuses(leader, ['EVAL', "redis.call('DEL', 'b')", 0], /Unknown Redis command/);
    assert.match(await transcript(leader, 'MULTI', 'DEL b', 'EXEC'), /unknown command.*EXECABORT/s);
    await refuses(leader, 'DEBUG DIGEST', /^ERR DEBUG command not allowed/);
    assert.equal(await leader.call('ACL', 'SETUSER', 'alice', '+del'), 'OK');
    assert.equal(await leader.call('UNLINK', 'b'), 1);
  });

  it('refuses writes below min-replicas-to-write, and serves reads', async () => {
    const [leader, follower] = await nodes().group(3, { 'min-replicas-to-write': 2 });
    await waitFor(() => leader.call('SET', 'k', 'v'));
    await follower.halt();
    await leader.call('CONFIG', 'SET', 'min-replicas-max-lag', 1);
    await waitFor(async () => (await transcript(leader, 'SET k v')).startsWith('-NOREPLICAS '));
    assert.match(await transcript(leader, 'MULTI', 'SET k w', 'EXEC'), /NOREPLICAS.*EXECABORT/s);
    await refuses(leader, ['EVAL', "redis.call('set', KEYS[1], 'w')", 1, 'k'], /^NOREPLICAS/);
    assert.equal(String(await leader.call('GET', 'k')), 'v');
    await leader.call('CONFIG', 'SET', 'min-slaves-to-write', 1);
    assert.equal(await leader.call('SET', 'k', 'w'), 'OK');
  });

  it('follows lfu-log-factor and lfu-decay-time', () => {
    const counterAfter = (options, idleMinutes) => {
      const usage = new KeyUsage(Config.from({ 'maxmemory-policy': 'allkeys-lfu', ...options }).values, () => 0.5);
      usage.setClock(0);
      const key = { accessStamp: usage.newStamp };
      for (let i = 0; i < 100; i++) usage.touch(key);
      usage.setClock(idleMinutes * 60_000);
      return usage.frequency(key);
    };
    assert.equal(counterAfter({}, 0), 6);
    assert.deepEqual(
      ['1', '4', '0'].map((minutes) => counterAfter({ 'lfu-log-factor': '0', 'lfu-decay-time': minutes }, 10)),
      [95, 103, 105],
    );
  });

  it('keeps as much of a slow command as the options say', async () => {
    const options = { 'slowlog-log-slower-than': 0, 'slowlog-entry-max-argc': 3, 'slowlog-entry-max-string-len': 4 };
    const [node] = await nodes().group(1, options);
    const [, [entry]] = await nodes()
      .connect(node)
      .pipeline([
        ['MGET', 'abcdef', 'b', 'c'],
        ['SLOWLOG', 'GET', 1],
      ]);
    assert.deepEqual(entry[3].map(String), ['MGET', 'abcd... (2 more bytes)', '... (2 more arguments)']);
  });
});

describe("RedisRaft's options, commands and fields", () => {
  const nodes = useNodes();

  it("answers ignored-commands from a follower's own copy, and redirects the rest", async () => {
    const [leader, follower] = await nodes().group(2, { 'ignored-commands': 'GET,set' });
    await leader.call('SET', 'k', 'v');
    await waitFor(async () => (await transcript(follower, 'GET k')) === '$1\r\nv\r\n');
    await refuses(follower, 'STRLEN k', /^MOVED/);
    await refuses(follower, 'SET k w', /^MOVED/);

    await follower.call('CONFIG', 'SET', 'follower-proxy', 'yes');
    assert.equal(await transcript(follower, 'GET k', 'STRLEN k'), '$1\r\nv\r\n:1\r\n');
    const { raft_proxy_reqs, raft_proxy_outstanding_reqs } = await follower.info('raft');
    assert.deepEqual([raft_proxy_reqs, raft_proxy_outstanding_reqs], ['1', '0']);

    const blocked = follower.call('BLPOP', 'list', 0).catch(({ message }) => message);
    await waitForField(leader, 'blocked_clients', 1);
    await waitForField(follower, 'raft_proxy_outstanding_reqs', 1);
    await leader.call('CLIENT', 'KILL', 'ID', /id=(\d+) .*cmd=blpop/.exec(await leader.call('CLIENT', 'LIST'))[1]);
    await waitForField(follower, 'raft_proxy_failed_responses', 1);
    await leader.call('RPUSH', 'list', 'x');
    assert.deepEqual(await blocked, ['list', 'x']);
  });

  it('traces the topics that it is asked to, only with loglevel debug, and without data', async () => {
    const [leader] = await nodes().group(2, { trace: 'all' });
    const topics = () => [...new Set(leader.debugLog.match(/(?<=^<)\w+/gm))].sort();
    await leader.call('SET', 'k', 'v');
    assert.deepEqual(topics(), []);
    await leader.call('CONFIG', 'SET', 'loglevel', 'debug', 'raft.trace', 'raftlog');
    await leader.call('SET', 'k', 'v');
    assert.deepEqual(topics(), ['raftlog']);
    await leader.call('CONFIG', 'SET', 'raft.trace', 'all');
    await leader.call('SET', 'hidden', 'hidden');
    await leader.call('PING');
    assert.deepEqual(topics(), ['conn', 'generic', 'node', 'raftlib', 'raftlog']);
    assert.match(leader.debugLog, /<raftlib> to node \d+: append .*entries=1/);
    assert.doesNotMatch(leader.debugLog, /hidden/);
  });

  it('compacts without waiting on RAFT.DEBUG COMPACT 1, and counts what happens in INFO raft', async () => {
    const [leader, follower] = await nodes().group(2);
    const before = await Promise.all([leader.info('raft'), follower.info('raft')]);
    assert.deepEqual([before[0].raft_snapshot_time_secs, before[0].raft_snapshot_last_term], ['-1', '0']);
    assert.equal(await transcript(leader, 'SET a 1', 'RAFT.DEBUG COMPACT 1'), '+OK\r\n+OK\r\n');
    await waitForField(leader, 'raft_log_entries', 0);
    await refuses(leader, 'RAFT.DEBUG COMPACT soon', 'ERR invalid compact async value');
    await nodes().connect(leader).call('WATCH', 'a');

    const after = await Promise.all([leader.info('raft'), follower.info('raft')]);
    const rise = (node, field) => after[node][field] - before[node][field];
    const [info] = after;
    assert.deepEqual(
      [info.raft_voted_for, info.raft_snapshot_last_term, info.raft_num_sessions, info.raft_cache_entries],
      [info.raft_node_id, info.raft_current_term, '1', '0'],
    );
    assert.equal(statSync(join(leader.dir, info.raft_snapshot_filename)).size, Number(info.raft_snapshot_size));
    assert.ok(info.raft_snapshot_time_secs >= 0 && rise(0, 'raft_fsync_count') >= 1);
    assert.ok(info.raft_fsync_avg_microseconds > 0);
    assert.ok(Number(info.raft_fsync_max_microseconds) >= Number(info.raft_fsync_avg_microseconds));
    assert.ok(rise(1, 'raft_appendreq_with_entry_received') >= 1);
    assert.ok(rise(1, 'raft_appendreq_received') >= rise(1, 'raft_appendreq_with_entry_received'));
    assert.match(info.raft_node0, /,last_conn_secs=\d+,conn_errors=\d+,conn_oks=[1-9]/);

    await follower.halt();
    const errorsIn = ({ raft_node0 }) => Number(/conn_errors=(\d+)/.exec(raft_node0)[1]);
    void leader.call('SET', 'a', '2').catch(() => {});
    await waitForField(leader, 'raft_client_attached_entries', 1);
    await waitFor(async () => errorsIn(await leader.info('raft')) > errorsIn(info));
    await follower.start();
  });
});
