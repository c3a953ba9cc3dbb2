import assert from 'node:assert/strict';
import {
  idOf,
  readLocally,
  refuses,
  requests,
  transcript,
  useNodes,
  waitForField,
} from '../../support/nodes/in-process.js';
import { exchange, readFields, slotOf, waitFor } from '../../support/nodes/processes.js';

const DBID = '0123456789abcdef0123456789abcdef';

describe('a node without a group', () => {
  const nodes = useNodes();

  it('answers hints, and refuses all that needs a group', async () => {
    const node = await nodes().start();
    assert.equal(await node.call('PING'), 'PONG');
    assert.deepEqual(await node.call('ROLE'), ['master', 0, []]);
    assert.equal((await readFields(node, ['CLUSTER', 'INFO'])).cluster_state, 'fail');
    const info = await node.info('raft');
    assert.deepEqual([info.raft_state, info.raft_leader_id, info.raft_num_nodes], ['uninitialized', '-1', '0']);
    const commands = `GET a;SET a 1;DBSIZE;CLUSTER SLOTS;CLUSTER FAILOVER;RAFT.NODE REMOVE 1;RAFT.NODE ADD 1 ${node.addr};RAFT.TRANSFER_LEADER;RAFT.TIMEOUT_NOW;RAFT.DEBUG COMPACT;RAFT.SHARDGROUP GET;RAFT.SHARDGROUP LINK ${node.addr}`;
    for (const command of commands.split(';')) await refuses(node, command, 'NOCLUSTER No Raft Cluster');
  });

  it('founds a group with the given ids, once', async () => {
    const node = await nodes().start({ id: 255 });
    await refuses(node, 'RAFT.CLUSTER INIT abc', /expected 32 hex digits/);
    await refuses(node, `RAFT.CLUSTER INIT ${DBID} x`, /wrong number of arguments/);
    assert.equal(await transcript(node, `RAFT.CLUSTER INIT ${DBID}`, 'SET a 1'), `+OK ${DBID}\r\n+OK\r\n`);
    assert.equal(await node.call('CLUSTER', 'MYID'), `${DBID}000000ff`);
    await refuses(node, 'RAFT.CLUSTER INIT', 'ERR Already cluster member');
    await refuses(node, 'RAFT.NODE REMOVE 255', 'ERR The last voting node cannot be removed');
    await refuses(node, 'RAFT.TRANSFER_LEADER', 'ERR No other voting node is within reach');
  });

  it('founds no group that leaves slots out with sharding no', async () => {
    await refuses(await nodes().start({ 'slot-config': '0:99' }), 'RAFT.CLUSTER INIT', /needs sharding yes/);
  });

  it('gives up a JOIN at join-timeout, and can then try again', async () => {
    const node = await nodes().start({ 'join-timeout': 200 });
    const absent = await nodes().plan();
    await refuses(node, 'RAFT.CLUSTER JOIN nonsense', /expected host:port/);
    await refuses(node, `RAFT.CLUSTER JOIN ${node.addr}`, 'ERR A node cannot join itself');
    await refuses(node, `RAFT.CLUSTER JOIN ${absent.addr}`, /join-timeout: .* cannot be reached/);
    await node.call('CONFIG', 'SET', 'join-timeout', 30_000);
    const joined = node.call('RAFT.CLUSTER', 'JOIN', `localhost:${absent.port}`);
    await waitForField(node, 'raft_state', 'joining');
    await refuses(node, 'RAFT.CLUSTER INIT', /already joining/);
    await (await absent.start()).call('RAFT.CLUSTER', 'INIT');
    assert.equal(await joined, 'OK');
  });

  it('stops on SHUTDOWN after the replies that are due, and gives none to it', async () => {
    const [node] = await nodes().group(1);
    assert.equal(await exchange(node, requests('INCR n', 'SHUTDOWN', 'INCR n')), ':1\r\n');
    // The end of the connection says that the port and the directory are free.
    assert.equal(await (await node.start()).call('GET', 'n'), '1');
  });
});

describe('the nodes of a group', () => {
  const nodes = useNodes({ shared: true });
  let group;
  let leader;
  let follower;

  before(async () => {
    group = await nodes().group(3);
    [leader, follower] = group;
  });

  it('give every field of INFO raft', async () => {
    await leader.call('SET', 'a', 1);
    const { raft_dbid, raft_current_index: index, raft_current_term: term } = await leader.info('raft');
    await waitForField(follower, 'raft_last_applied_index', index);
    assert.equal(await follower.call('RAFT.DEBUG', 'COMPACT'), 'OK');
    const expected = {
      raft_dbid,
      raft_state: 'up',
      raft_role: 'follower',
      raft_is_voting: 'yes',
      raft_leader_id: await idOf(leader),
      raft_current_term: term,
      raft_num_nodes: '3',
      raft_num_voting_nodes: '3',
      raft_log_entries: '0',
      raft_current_index: index,
      raft_commit_index: index,
      raft_snapshot_last_idx: index,
      raft_snapshots_created: '1',
      raft_snapshots_received: '0',
    };
    const info = await follower.info('raft');
    assert.deepEqual(info, { ...info, ...expected });
    assert.equal(
      info.raft_node0.replace(/,last_conn_secs=\d+,conn_errors=\d+,conn_oks=\d+$/, ''),
      `id=${await idOf(leader)},state=connected,voting=yes,addr=127.0.0.1,port=${leader.port}`,
    );
    assert.ok(Object.keys(await follower.info('raft_snapshot')).every((name) => name.startsWith('raft_snapshot')));
  });

  it('tell their roles in ROLE, HELLO and INFO', async () => {
    const [role, , followers] = await leader.call('ROLE');
    assert.deepEqual([role, followers.length], ['master', 2]);
    assert.deepEqual((await follower.call('ROLE')).slice(0, 4), ['slave', '127.0.0.1', leader.port, 'connected']);
    assert.ok((await follower.call('HELLO')).includes('replica'));
    const info = await follower.info('replication');
    assert.deepEqual([info.role, info.master_port], ['slave', `${leader.port}`]);
  });

  it('agree on CLUSTER SLOTS, NODES and RAFT.SHARDGROUP GET, with the leader first', async () => {
    const leaderId = await leader.call('CLUSTER', 'MYID');
    for (const node of group) {
      const [[start, end, first, ...rest]] = await node.call('CLUSTER', 'SLOTS');
      assert.deepEqual([start, end, first, rest.length], [0, 16383, ['127.0.0.1', leader.port, leaderId], 2]);
      const text = await node.call('CLUSTER', 'NODES');
      assert.match(text, RegExp(`^${leaderId} ${leader.addr}@\\d+ (myself,)?master - 0 0 \\d+ connected 0-16383\n`));
      assert.match(text, RegExp(` ${node.addr}@\\d+ myself,`));
      assert.equal(text.split(`slave ${leaderId} `).length, 3);
      const [dbid, ranges, members] = await node.call('RAFT.SHARDGROUP', 'GET');
      assert.deepEqual([dbid, ranges, members[0]], [leaderId.slice(0, 32), [[0, 16383, 1]], [leaderId, leader.addr]]);
    }
  });

  it('serve reads on a follower only between READONLY and READWRITE or RESET, and never writes', async () => {
    await leader.call('SET', 'a', 'v');
    await waitFor(async () => (await readLocally(follower, 'GET', 'a')) === 'v');
    const moved = `-MOVED ${slotOf('a')} ${leader.addr}`;
    const script = 'GET a;READONLY;GET a;SET a 2;READWRITE;GET a;READONLY;RESET;GET a'.split(';');
    const expected = [moved, '+OK', '$1', 'v', moved, '+OK', moved, '+OK', '+RESET', moved, ''];
    assert.deepEqual((await transcript(follower, ...script)).split('\r\n'), expected);
    await refuses(follower, 'FLUSHALL', `MOVED 0 ${leader.addr}`);
  });

  it('cross slots, and link to no one, with sharding no', async () => {
    assert.equal(await leader.call('MSET', 'a', 1, 'b', 2), 'OK');
    await refuses(follower, 'MGET a b', `MOVED 0 ${leader.addr}`);
    await refuses(leader, `RAFT.SHARDGROUP LINK ${follower.addr}`, /runs with sharding no/);
  });

  it('refuse bad changes of membership alike, on the leader and through a follower', async () => {
    const id = await idOf(follower);
    for (const node of [leader, follower]) {
      await refuses(node, 'RAFT.NODE REMOVE 0', /invalid node id '0'/);
      await refuses(node, 'RAFT.NODE REMOVE 7', 'ERR Node 7 is not a member of this shardgroup');
      await refuses(node, 'RAFT.NODE ADD 2147483648 127.0.0.1:1', /invalid node id/);
      await refuses(node, 'RAFT.NODE ADD 7 127.0.0.1', /expected host:port/);
      await refuses(node, `RAFT.NODE ADD ${id} 127.0.0.1:1`, /has already been used/);
      await refuses(node, `RAFT.NODE ADD 7 ${follower.addr}`, RegExp(`is the address of node ${id}`));
      await refuses(node, 'RAFT.TRANSFER_LEADER 7', 'ERR Node 7 is not a voting member');
      await refuses(node, 'RAFT.TRANSFER_LEADER 7 8', /wrong number of arguments/);
    }
    await refuses(follower, 'CLUSTER FAILOVER TAKEOVER', /could lose acknowledged writes/);
  });

  it('list and kill clients, and no peer among them', async () => {
    const client = nodes().connect(leader);
    await client.pipeline([
      ['CLIENT', 'SETNAME', 'victim'],
      ['CLIENT', 'SETINFO', 'LIB-NAME', 'mine'],
    ]);
    const id = await client.call('CLIENT', 'ID');
    assert.match(
      await leader.call('CLIENT', 'LIST', 'ID', id),
      /^id=\d+ .* name=victim .* lib-name=mine lib-ver= .*\n$/,
    );
    await waitForField(leader, 'connected_clients', 2);
    assert.equal(await leader.call('CLIENT', 'KILL', 'ID', id), 1);
    await waitFor(() => client.closed);
    assert.equal(await exchange(leader, requests('CLIENT KILL SKIPME no', 'PING')), ':1\r\n');
  });

  it('hold writes, and not reads, during CLIENT PAUSE WRITE', async () => {
    await leader.call('CLIENT', 'PAUSE', 60_000, 'WRITE');
    const writer = nodes().connect(leader);
    const id = await writer.call('CLIENT', 'ID');
    const write = writer.call('SET', 'paused', 1);
    await waitFor(async () => /cmd=set/.test(await leader.call('CLIENT', 'LIST', 'ID', id)));
    assert.equal(await leader.call('GET', 'paused'), null);
    await leader.call('CLIENT', 'UNPAUSE');
    assert.equal(await write, 'OK');
    assert.equal(await transcript(leader, 'CLIENT PAUSE 20', 'PING'), '+OK\r\n+PONG\r\n');
  });
});
