import assert from 'node:assert/strict';
import { APPEND, framed, HEARTBEAT, headOf, prefix } from '../../support/generators/peer-frames.js';
import { idOf, leaderFirst, refuses, requests, transcript, waitForLog } from '../../support/nodes/in-process.js';
import { exchange, useSandbox, waitFor } from '../../support/nodes/processes.js';

describe('bad input', () => {
  const sandbox = useSandbox({ shared: true });
  let leader;
  let follower;
  let atStart;
  let bystander;
  let count = 0;

  before(async () => {
    [leader, follower] = await leaderFirst(await sandbox().startGroup(2, { loglevel: 'debug' }));
    atStart = await leader.info('raft');
    bystander = sandbox().connect(leader);
  });

  afterEach('the group and other clients are unharmed', async () => {
    assert.equal(await bystander.call('INCR', 'count'), ++count);
    const info = await leader.info('raft');
    assert.deepEqual([info.raft_current_term, info.raft_num_nodes], [atStart.raft_current_term, '2']);
  });

  const MALFORMED = {
    'a bulk length of 2^31': `*1\r\n$${2 ** 31}\r\n`,
    'an array length of 2^31': `*${2 ** 31}\r\n`,
    'a negative length': '*1\r\n$-5\r\n',
    'nested arrays': '*1\r\n*1\r\n*1\r\n',
    'an endless inline line': 'a'.repeat(200_000),
    'an open quote': 'SET "a\r\n',
    'an HTTP request': 'POST / HTTP/1.1\r\nHost: localhost\r\n\r\n',
  };
  for (const [what, bytes] of Object.entries(MALFORMED)) {
    it(`${what} gets a protocol error behind earlier replies, and a closed connection`, async () => {
      const reply = await exchange(leader, `SET ok 1\r\n${bytes}\r\nDEL count\r\n`);
      assert.match(reply, /^\+OK\r\n-ERR Protocol error: [^\r\n]+\r\n$/);
    });
  }

  it('lengths that are only announced take no memory', async () => {
    const residentBytes = async () => Number((await leader.info('memory')).used_memory_rss);
    const start = await residentBytes();
    const announce = `*1000000\r\n$500000000\r\n${'x'.repeat(100_000)}`;
    const waiting = Array.from({ length: 20 }, () => exchange(leader, announce));
    await waitFor(async () => (await leader.call('CLIENT', 'LIST')).match(/qbuf=\d{6} /g).length === 20);
    assert.ok((await residentBytes()) - start < 100 * 2 ** 20);
    for (const [, id] of (await leader.call('CLIENT', 'LIST')).matchAll(/^id=(\d+) .* qbuf=\d{6} /gm)) {
      await leader.call('CLIENT', 'KILL', 'ID', id);
    }
    assert.deepEqual(await Promise.all(waiting), Array(20).fill(''));
  });

  it('commands between nodes are refused with wrong arguments', async () => {
    const { raft_dbid: dbid, raft_node_id: id } = atStart;
    const cases = [
      ['RAFT.AE 1 2 3', /unknown command/],
      ['RAFT.HELLO 3 x', /wire version 1 to 2/],
      ['RAFT.HELLO 1 guess', /^WRONGPASS /],
      ['RAFT.PROBE 1  * junk', /probe is malformed/],
      ['RAFT.FORWARD 1  * FLUSHALL', /not forwarded/],
      ['RAFT.FORWARD 1  * SHUTDOWN', /not forwarded/],
      [`RAFT.FORWARD 1  ${'0'.repeat(32)} RAFT.TRANSFER_LEADER`, /belongs to shardgroup/],
      ['RAFT.JOIN 1  0 127.0.0.1:1 token 1', /invalid join token/],
      [`RAFT.PEER 1  ${dbid} 7 ${id} lane ${follower.addr}`, /no peer link/],
      [`RAFT.PEER 1  ${dbid} 7 8 bulk ${follower.addr}`, RegExp(`is node ${id}`)],
      [`RAFT.PEER 1  ${'0'.repeat(32)} 7 ${id} bulk ${follower.addr}`, /belongs to shardgroup/],
    ];
    for (const [command, message] of cases) await refuses(leader, command, message);
  });

  it('garbage closes a peer link, and leaves the real one alone', async () => {
    const garbage = [
      Buffer.from('SET a 1\r\n'),
      framed(Buffer.alloc(0)),
      framed(Buffer.from([0xc1, 0xff])),
      framed(Buffer.alloc(100_000, APPEND)),
      framed(headOf(HEARTBEAT, [99])),
      framed(headOf(HEARTBEAT, [2 ** 48 - 1, 0, 0])),
      framed(headOf(APPEND, [99, 0, 0, 0, 1, 2, 500])),
      prefix(1, 2 ** 32 - 1),
    ];
    for (const [to, from] of [
      [leader, follower],
      [follower, leader],
    ]) {
      const greeting = ['RAFT.PEER', 2, '', atStart.raft_dbid, await idOf(from), await idOf(to), 'bulk', from.addr];
      for (const bytes of garbage) {
        assert.equal(await exchange(to, Buffer.concat([requests(greeting), bytes])), '+OK\r\n');
      }
      await waitForLog(to, /closed for a malformed message/);
    }
  });

  it('odd bytes stay data in keys, errors and the log', async () => {
    for (const key of ['__proto__', 'constructor', 'a\r\n+forged\r\n', '\xff\xfe\x00', '\x1b[31m']) {
      const bulk = `$${key.length}\r\n${key}\r\n`;
      assert.equal(await transcript(leader, ['SET', key, key], ['GET', key]), `+OK\r\n${bulk}`);
      await waitFor(async () => (await transcript(follower, 'READONLY', ['GET', key])) === `+OK\r\n${bulk}`);
      const quoting = [
        [key],
        ['CLIENT', key],
        ['CONFIG', 'SET', key, 1],
        ['RAFT.NODE', 'REMOVE', key],
        ['HELLO', 3, key],
      ];
      assert.match(await transcript(leader, ...quoting), /^(-ERR [^\r\n]+\r\n){5}$/);
      assert.equal(await transcript(leader, ['INFO', key], ['CONFIG', 'GET', key]), '$0\r\n\r\n*0\r\n');
      await exchange(leader, Buffer.from(`*1\r\n${key}\r\n`, 'latin1'));
    }
    const lines = leader.readLog().trimEnd().split('\n');
    assert.ok(lines.some((line) => line.includes("expected '$'")));
    for (const line of lines) assert.match(line, /^\[\d{4}-\P{Cc}+$/u);
  });
});
