// The manual's ways out of a disaster, on real processes.
import assert from 'node:assert/strict';
import { fails, interrupted, json, succeeds } from '../../support/clients/cluster-cli.js';
import { refuses } from '../../support/nodes/in-process.js';
import { findLeader, freePort, shardraft, useSandbox, waitFor, waitForGroup } from '../../support/nodes/processes.js';
import { SHORTER_ELECTIONS } from '../../support/nodes/timeouts.js';

describe('a disaster', () => {
  const sandbox = useSandbox();

  async function groupsOf(...sizes) {
    const groups = await Promise.all(
      sizes.map((size, i) =>
        sandbox().startGroup(size, { ...SHORTER_ELECTIONS, sharding: 'yes', 'slot-config': i === 0 ? '0:16383' : '' }),
      ),
    );
    for (const [node] of groups.slice(1)) await node.call('RAFT.SHARDGROUP', 'LINK', groups[0][0].addr);
    await succeeds('check', groups[0][0], '--wait');
    return groups;
  }

  it('leaves one owner for a slot that moved while the survivor was down', async () => {
    const [a, [b]] = await groupsOf(3, 1);
    const leader = await findLeader(a);
    const survivor = a.find((node) => node !== leader);
    await leader.call('SET', '{b}k', 'old');
    await leader.call('SET', '{c}k', 'kept');
    await waitFor(async () => (await survivor.info()).db0?.startsWith('keys=2'));
    await survivor.stop();
    await succeeds('move', b, '--slots', 3300, '--to', b);
    await b.call('SET', '{b}k', 'new');
    for (const node of a) await node.kill();

    const flags = ['--port', survivor.port, '--dir', survivor.dir, '--sharding', 'yes', '--accept-data-loss'];
    const recover = (contact) => shardraft(sandbox(), 'recover', '--meet', contact, ...flags).finished;
    assert.match((await recover('nowhere')).stderr, /--meet takes host:port, and not 'nowhere'/);
    assert.equal((await recover(b.addr)).code, 0);
    await survivor.start();
    await refuses(survivor, 'GET {b}k', /^(MOVED 3300|CLUSTERDOWN) /);
    assert.match(await succeeds('check', survivor, '--wait'), /it has 1 stray key in slots that it does not serve/);
    await refuses(survivor, 'GET {b}k', `MOVED 3300 ${b.addr}`);
    assert.deepEqual([await b.call('GET', '{b}k'), await survivor.call('GET', '{c}k')], ['new', 'kept']);

    await fails(
      /the target has keys in slot 3300.* RAFT.STRAY DELETE on /,
      'move',
      b,
      '--slots',
      3300,
      '--to',
      survivor,
    );
    assert.equal(await survivor.call('RAFT.STRAY', 'DELETE', 3300, 3300), 1);
    await succeeds('move', b, '--slots', 3300, '--to', survivor);
    assert.equal(await survivor.call('GET', '{b}k'), 'new');
  });

  it('that takes a whole group ends with a write-off, which is warned of and safe to repeat', async () => {
    const [[a], [lost], [c]] = await groupsOf(1, 1, 1);
    await succeeds('rebalance', a);
    await a.call('SET', '{b}k', 'kept');
    const lostId = await lost.call('CLUSTER', 'MYID');
    await fails(/is not gone, as .* answers; use remove-group/, 'write-off', a, lost, '--accept-data-loss');
    await lost.kill();
    await refuses(a, `CLUSTER SETSLOT 0 NODE ${lostId}`, /^ERR Slot 0 was not handed over/);
    assert.equal(await a.call('DBSIZE'), 1);

    await fails(/every key of group \w+ is lost.* add --accept-data-loss/, 'write-off', a, lost);
    await interrupted(2, 'write-off', a, lost, '--accept-data-loss');
    await succeeds('check', c, '--wait');
    const { groups } = await json('status', c);
    assert.deepEqual(
      groups.map(({ slotCount }) => slotCount),
      [8192, 8192],
    );
    assert.equal(await a.call('GET', '{b}k'), 'kept');

    await lost.start();
    await waitFor(() => /no longer serving .* written this shardgroup off/.test(lost.readLog()));
    await succeeds('check', a);
  });

  it('that takes a group without slots ends with a write-off that names no slot', async () => {
    const [[a], [lost]] = await groupsOf(1, 1);
    await lost.kill();
    const report = await succeeds('write-off', a, lost, '--accept-data-loss');
    assert.match(report, /Give any slots that lose their owner to the other groups/);
    assert.equal((await json('status', a)).groups.length, 1);
  });

  it('that gives every node a new address is named in the log, and mended by CLUSTER MEET', async () => {
    const nodes = await sandbox().startGroup(3, SHORTER_ELECTIONS);
    await (await findLeader(nodes)).call('SET', 'k', 'v');
    for (const node of nodes) await node.kill();
    for (const node of nodes) {
      node.port = await freePort();
      await node.start();
    }
    const [first, ...others] = nodes;
    await waitFor(() => /no leader: cannot reach node .* CLUSTER MEET/.test(first.readLog()));
    for (const { host, port } of others) assert.equal(await first.call('CLUSTER', 'MEET', host, port), 'OK');
    await waitForGroup(nodes);
    assert.equal(await (await findLeader(nodes)).call('GET', 'k'), 'v');
  });

  it('of a leader is survived by a group whose nodes go by host name', async () => {
    const nodes = await Promise.all([0, 1, 2].map(() => sandbox().planNode(SHORTER_ELECTIONS)));
    for (const node of nodes) {
      node.options = { ...node.options, addr: `localhost:${node.port}` };
      await node.start();
    }
    await succeeds(
      'create',
      nodes.map(({ port }) => `localhost:${port}`),
    );
    const leader = await findLeader(nodes);
    await leader.call('SET', 'k', 'v');
    await leader.kill();
    const others = nodes.filter((node) => node !== leader);
    const successor = await findLeader(others);
    assert.equal(await successor.call('GET', 'k'), 'v');
    await leader.start();
    await succeeds('check', successor, '--wait');
    const { port } = await findLeader(nodes);
    await refuses(
      nodes.find((node) => node.port !== port),
      'GET k',
      `MOVED 7629 localhost:${port}`,
    );
  });
});
