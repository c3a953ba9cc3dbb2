import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { refuses, useNodes, waitForLog } from '../../support/nodes/in-process.js';
import { waitForCluster } from '../../support/nodes/processes.js';

const PASSWORD = 'sésame-1234';

describe('cluster-password', () => {
  const nodes = useNodes();
  const options = (slots, password = PASSWORD) => ({
    sharding: 'yes',
    'slot-config': slots,
    'cluster-password': password,
  });

  it('lets in the nodes and groups that have it, and no others', async () => {
    const [[leader, follower], [other], stranger] = await Promise.all([
      nodes().group(2, options('0:99')),
      nodes().group(1, options('100:16383', 'another')),
      nodes().start(),
    ]);
    await refuses(stranger, `RAFT.CLUSTER JOIN ${leader.addr}`, /same cluster-password/);
    await refuses(follower, `RAFT.SHARDGROUP LINK ${other.addr}`, /same cluster-password/);
    await refuses(leader, ['RAFT.FORWARD', 1, '', '*', 'RAFT.TRANSFER_LEADER'], /^WRONGPASS /);
    await other.call('CONFIG', 'SET', 'cluster-password', PASSWORD);
    assert.equal(await follower.call('RAFT.SHARDGROUP', 'LINK', other.addr), 'OK');
    await waitForCluster([leader, follower, other]);

    await follower.stop();
    follower.options = options('0:99', 'mistyped');
    await waitForLog(await follower.start(), /was refused: WRONGPASS .* same cluster-password/);
    for (const { log } of nodes().all) assert.doesNotMatch(log, /same-1234|mistyped/);
  });

  it('does not go to an address that MIGRATE names, unless a linked node has it', async () => {
    const [[source], [target]] = await Promise.all(
      ['0:99', '100:16383'].map((slots) => nodes().group(1, options(slots))),
    );
    await source.call('RAFT.SHARDGROUP', 'LINK', target.addr);
    let heard = '';
    const other = createServer((socket) =>
      socket
        .on('error', () => {})
        .on('data', (bytes) => {
          heard += bytes;
          socket.write('+OK\r\n');
        }),
    );
    await once(other.listen(0, source.host), 'listening');
    const migrate = (host, port, ...login) => ['MIGRATE', host, port, '', 0, 0, ...login, 'SLOTS', 1];
    await refuses(source, migrate(source.host, other.address().port, 'AUTH', 'mine'), /not a node/).finally(() =>
      other.close(),
    );
    assert.match(heard, /mine.*MYID/s);
    assert.doesNotMatch(heard, /same-1234/);

    await target.call('CONFIG', 'SET', 'requirepass', 'theirs');
    await refuses(source, migrate('localhost', target.port), /wants a password/);
    assert.equal(await source.call(...migrate('localhost', target.port, 'AUTH', 'theirs')), 'OK');
  });

  it('is not repeated when another kind of server quotes it back', async () => {
    const [leader, follower] = await nodes().group(2, options('0:99'));
    await follower.stop();
    const quote = `-ERR unknown command 'RAFT.PEER', with args beginning with: '1' '${PASSWORD}' \r\n`;
    const redis = createServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(quote)));
    await once(redis.listen(follower.port, follower.host), 'listening');
    try {
      const fresh = await nodes().start(options('0:99'));
      await refuses(fresh, `RAFT.CLUSTER JOIN ${follower.addr}`, /not a shardraft node$/);
      await waitForLog(leader, /was refused/);
      assert.doesNotMatch(leader.log, /same-1234/);
    } finally {
      redis.close();
    }
  });
});
