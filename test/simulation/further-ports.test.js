// What the standalone and Sentinel ports must have in common with the cluster port, and what they must keep from clients.
import assert from 'node:assert/strict';
import { isForPeers } from '#src/commands/kinds.js';
import { allCommands } from '#src/handlers/all-commands.js';
import { shapesOf, shortest } from '../support/large-requests/variants.js';
import { ask, logged, scenario, session } from '../support/simulator/scenario.js';
import { agreedMaster, WITH_SENTINELS } from '../support/simulator/sentinels.js';
import { plainSession, rawSession } from '../support/simulator/standalone.js';
import { ELECTION_MS } from '../support/simulator/world.js';

function withPorts(title, sizes, story, options = {}) {
  scenario(title, sizes, story, { ...WITH_SENTINELS, ...options }, [1]);
}

for (const kind of ['standalone', 'sentinel']) {
  describe(`the limits on the ${kind} port`, () => {
    withPorts(
      'include protected mode',
      [1],
      async (world, { leader }) => {
        const local = session(world, leader);
        await local.send('PING');
        // The node cannot read this address, and so does not take it for loopback.
        world.network.onWrite = (end) => {
          if (end.hostName === 'clients') end.other.remoteAddress = '?:0';
        };
        for (const command of ['PING', 'HELLO 3', 'SUBSCRIBE news', 'SENTINEL MASTERS'])
          assert.deepEqual(await ask(world, leader[kind], command), ['DENIED']);
        await local.send('CONFIG SET protected-mode no');
        assert.deepEqual(await ask(world, leader[kind], 'PING'), ['PONG']);
      },
      { 'sentinel-require-auth': 'no' },
    );

    withPorts('include timeout, which spares subscribers', [3], async (world, { followers: [node] }) => {
      await world.must(node, 'CONFIG', 'SET', 'timeout', 1);
      const idle = rawSession(world, node[kind]).send('PING');
      const subscriber = rawSession(world, node[kind]).send('SUBSCRIBE news');
      await idle.ends();
      await world.sleep(2000);
      assert.deepEqual([idle.text, subscriber.isClosed], ['+PONG\r\n', false]);
    });

    withPorts('include client-query-buffer-limit', [3], async (world, { followers: [node] }) => {
      await world.must(node, 'CONFIG', 'SET', 'client-query-buffer-limit', '1mb');
      const client = rawSession(world, node[kind]).send(`PING ${'x'.repeat(2 ** 21)}`);
      await client.ends();
      assert.ok(logged(world, node, /it broke client-query-buffer-limit/));
    });

    withPorts('include client-output-buffer-limit', [3], async (world, { leader, followers: [node] }) => {
      const value = 'x'.repeat(200_000);
      await world.must(leader, 'SET', 'k', value);
      await world.must(node, 'CONFIG', 'SET', 'client-output-buffer-limit', 'normal 100kb 0 0');
      const client = rawSession(world, node[kind]).send(kind === 'standalone' ? 'GET k' : `PING ${value}`);
      await client.ends();
      assert.ok(logged(world, node, /it broke client-output-buffer-limit/));
    });

    withPorts('leave no command between nodes', [1], async (world, { leader }) => {
      const betweenNodes = allCommands.all.filter(isForPeers);
      assert.ok(betweenNodes.length > 10);
      for (const command of betweenNodes) {
        const request = shortest(command, shapesOf(command)[0], { members: 1, address: leader.address });
        const { error } = await world.call(leader[kind], ...request);
        assert.match(error, /^ERR (unknown command|'.*' is not served on the standalone port)/, command.name);
      }
    });
  });
}

describe('the standalone port', () => {
  withPorts('keeps a client past timeout while its pop waits on another node', [3], async (world, group) => {
    for (const machine of group.machines) await world.must(machine, 'CONFIG', 'SET', 'timeout', 1);
    const popped = plainSession(world, group.followers[0]).call('BLPOP', 'jobs', 0);
    await world.sleep(3000);
    await world.must(group.leader, 'RPUSH', 'jobs', 'one');
    assert.deepEqual(await popped, ['jobs', 'one']);
  });

  // A command that answered later would put its reply in another's place.
  withPorts('gives each command about the node its own place in the reply to EXEC', [2, 1], async (world, group) => {
    const usual = allCommands.all
      .filter(({ kind, name }) => kind === 'node' && !name.endsWith('|help'))
      .filter(({ controlsTransaction }) => !controlsTransaction)
      .map((command) => shortest(command, shapesOf(command)[0], { members: 1, address: group.leader.address }));
    const waiting = ['CONFIG SET maxmemory-samples 6', 'INFO keyspace', 'CLIENT TRACKING ON BCAST', 'WAIT 2 0'];
    for (const request of [...usual, ...waiting.map((text) => text.split(' '))]) {
      for (const machine of group.machines) {
        const client = plainSession(world, machine);
        const reply = (await client.pipeline(['MULTI'], request, ['SET', '{b}k', 1], ['ECHO', 'last'], ['EXEC'])).at(
          -1,
        );
        if (Array.isArray(reply)) assert.deepEqual(reply.slice(1), ['OK', 'last'], request.join(' '));
        else assert.match(reply.error, /^EXECABORT/, request.join(' '));
      }
    }
  });
});

describe('the Sentinel port', () => {
  withPorts('takes no invalidations that a client of another port redirects to it', [1], async (world, { leader }) => {
    await agreedMaster(world, [leader]);
    const [id] = await session(world, leader.sentinel, 10 * ELECTION_MS).send('CLIENT ID', 'SUBSCRIBE +switch-master');
    const { error } = await world.call(leader.standalone, 'CLIENT', 'TRACKING', 'ON', 'BCAST', 'REDIRECT', id);
    assert.equal(error, 'ERR The client ID you want redirect to does not exist');
  });
});
