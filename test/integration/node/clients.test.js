import assert from 'node:assert/strict';
import {
  leaderFirst,
  readLocally,
  readToEnd,
  requests,
  transcript,
  useNodes,
  waitForField,
} from '../../support/nodes/in-process.js';
import { slotOf, waitFor } from '../../support/nodes/processes.js';
import { LONG_TIMEOUTS, setElectionTimeout } from '../../support/nodes/timeouts.js';

const MEGABYTE = 2 ** 20;

describe('clients of a group', () => {
  const nodes = useNodes({ shared: true });
  let leader;

  before(async () => {
    [leader] = await nodes().group(3, { sharding: 'yes', 'slot-config': '0:9999' });
    const [other] = await nodes().group(1, { sharding: 'yes', 'slot-config': '10000:15999' });
    await leader.call('RAFT.SHARDGROUP', 'LINK', other.addr);
  });

  it('get gated, ungated, redirected and background replies in the order of their requests', async () => {
    const [, [, , [host, port]]] = await leader.call('CLUSTER', 'SLOTS');
    const group = await leader.call('RAFT.SHARDGROUP', 'GET');
    const rounds = Array.from({ length: 600 }, (_, i) => [
      [['INCR', 'b'], i + 1],
      [['ECHO', i], `${i}`],
      [['GET', 'a'], `MOVED ${slotOf('a')} ${host}:${port}`],
      [['GET', 'b'], `${i + 1}`],
      [['NOSUCH'], "ERR unknown command 'NOSUCH', with args beginning with: "],
      ...(i % 100 === 0 ? [[['RAFT.SHARDGROUP', 'GET'], group]] : []),
    ]).flat();
    const client = nodes().connect(leader);
    const replies = await client.pipeline(rounds.map(([command]) => command));
    assert.deepEqual(
      replies.map((reply) => reply.message ?? reply),
      rounds.map(([, reply]) => reply),
    );
  });

  it('get every reply after they close their half, and an unfinished request is not run', async () => {
    const socket = await nodes().socket(leader);
    socket.write(requests(...Array(3000).fill('INCR {b}half'), 'RAFT.DEBUG COMPACT'));
    socket.end(requests('DEL {b}half').subarray(0, -3));
    const expected = Array.from({ length: 3000 }, (_, i) => `:${i + 1}\r\n`).join('');
    assert.equal(`${await readToEnd(socket)}`, `${expected}+OK\r\n`);
    assert.equal(await leader.call('GET', '{b}half'), '3000');
  });

  it('get a long reply whole before QUIT closes the connection', async () => {
    await leader.call('SETRANGE', '{b}long', 8 * MEGABYTE - 1, 'x');
    const reply = await transcript(leader, 'GET {b}long');
    assert.equal(reply.length, `$${8 * MEGABYTE}\r\n\r\n`.length + 8 * MEGABYTE);
    await leader.call('DEL', '{b}long');
  });

  it('never get the replies of one that left', async () => {
    const stayer = nodes().connect(leader);
    for (let i = 0; i < 30; i++) {
      const leaver = await nodes().socket(leader);
      leaver.write(requests('INCR {b}left', 'ECHO theirs', 'RAFT.SHARDGROUP GET'), () => leaver.resetAndDestroy());
      assert.equal(await stayer.call('SET', '{b}stay', i, 'GET'), i === 0 ? null : `${i - 1}`);
    }
  });

  it('are served beside one that never reads, whose output is bounded and comes whole in the end', async () => {
    const count = 120;
    await leader.call('SETRANGE', '{b}big', MEGABYTE - 1, 'x');
    const socket = await nodes().socket(leader);
    socket.write(requests('CLIENT SETNAME deaf', ...Array(count).fill('GET {b}big'), 'SET {b}end 1', 'QUIT'));
    const outputBytes = async () => Number(/name=deaf .* omem=(\d+)/.exec(await leader.call('CLIENT', 'LIST'))[1]);
    await waitFor(async () => (await outputBytes()) > 48 * MEGABYTE);
    for (let i = 1; i <= 100; i++) assert.equal(await leader.call('INCR', '{b}other'), i);
    assert.ok((await outputBytes()) < 70 * MEGABYTE);
    assert.equal(await leader.call('GET', '{b}end'), null);
    let received = 0;
    await new Promise((resolve) => socket.on('end', resolve).on('data', ({ length }) => (received += length)));
    assert.equal(received, count * (`$${MEGABYTE}\r\n\r\n`.length + MEGABYTE) + 3 * '+OK\r\n'.length);
  });
});

describe('clients of a group without a quorum', () => {
  const nodes = useNodes();

  it('get hints, -TIMEOUT for what is in doubt, and -CLUSTERDOWN for what never happens', async () => {
    const group = await nodes().group(2, { 'request-timeout': 100 });
    const [leader, follower] = group;
    await leader.call('SET', 'a', 1);
    const [writer, reader] = [nodes().connect(leader), nodes().connect(leader)];
    // The leader leads on for an election timeout, and runs these without a quorum.
    await follower.call('SHUTDOWN', 'NOW').catch(() => {});
    const writes = writer.pipeline([['INCR', 'a'], ['PING'], ['GET', 'a']]);
    const read = reader.pipeline([['GET', 'a']]);
    await waitFor(async () => (await leader.call('CLIENT', 'LIST')).match(/ cmd=get /g).length === 2);
    await setElectionTimeout([leader], 600);
    const [incr, ping, get] = await writes;
    assert.deepEqual([incr.message, ping], ['TIMEOUT not committed yet', 'PONG']);
    assert.match(get.message, /^TIMEOUT /);
    assert.match((await read)[0].message, /^TIMEOUT /);

    const refused = transcript(leader, 'SET never 1', 'ECHO x', 'GET a');
    const removal = transcript(leader, 'RAFT.NODE REMOVE 7');
    await waitForField(leader, 'raft_leader_id', -1);
    assert.match(await leader.call('CLUSTER', 'INFO'), /cluster_state:fail/);
    assert.equal((await leader.call('CLUSTER', 'SLOTS')).length, 1);
    const down = '-CLUSTERDOWN No raft leader\r\n';
    assert.equal(await refused, `${down}$1\r\nx\r\n${down}`);
    assert.equal(await removal, down);

    await setElectionTimeout([leader], LONG_TIMEOUTS['election-timeout']);
    await follower.start();
    const [next] = await leaderFirst(group);
    assert.equal(await next.call('GET', 'never'), null);
  });

  it('get -MOVED for a write that a new leader overwrote, and it is never applied', async () => {
    const [old, ...others] = await nodes().group(3);
    await old.call('SET', 'a', 'kept');
    for (const node of others) await waitFor(async () => (await readLocally(node, 'GET', 'a')) === 'kept');
    await Promise.all(others.map((node) => node.halt()));
    const replies = transcript(old, 'SET a lost', 'ECHO x', 'GET a');
    // With another password the two still reach each other, and the old leader is cut off.
    for (const node of others) {
      node.options = { ...node.options, 'cluster-password': 'apart' };
      await node.start();
    }
    await others[0].call('RAFT.TIMEOUT_NOW');
    const [next] = await leaderFirst(others);
    assert.equal(await next.call('GET', 'a'), 'kept');
    await old.call('CONFIG', 'SET', 'cluster-password', 'apart');
    const moved = `-MOVED ${slotOf('a')} ${next.addr}\r\n`;
    assert.equal(await replies, `${moved}$1\r\nx\r\n${moved}`);
    await waitFor(async () => (await readLocally(old, 'GET', 'a')) === 'kept');
  });
});
