import assert from 'node:assert/strict';
import { parseAddress } from '#shardgroups/address.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { atStep, movesOf, settle, startMove } from '../support/simulator/moves.js';
import { scenario, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const AS_NODE_REDIS = ['HELLO 3', 'CLIENT SETINFO LIB-NAME node-redis'];
/** So many commands with keys show that it sends no others. */
const BUSY = Array(64).fill('GET b');
const OPT_IN = 'CLIENT MAINT_NOTIFICATIONS ON moving-endpoint-type internal-ip';

/** `send` resolves to all that has come since the last one, pushes included, with a space for each line end. */
async function open(world, machine, ...opening) {
  let received = '';
  const link = world.outside.network.connect(parseAddress(machine.address));
  link.listen({ onData: (chunk) => (received += chunk), onEnd() {}, onDrain() {}, onClose() {} });
  const send = async (...commands) => {
    link.write([...commands, 'PING'].map((command) => encodeRequest(command.split(' '))));
    await world.until(() => received.endsWith('+PONG\r\n'), 'no reply');
    const text = received.slice(0, -'+PONG\r\n'.length);
    received = '';
    return text.replaceAll('\r\n', ' ').trim();
  };
  await send(...opening);
  return { send, close: () => link.destroy() };
}

describe('notices of a hand-over', () => {
  scenario('reach those who asked, before an -ASK that in time becomes -MOVED', [3, 1], async (world, group) => {
    const old = group.leader;
    const asked = await open(world, old, ...AS_NODE_REDIS, OPT_IN, ...BUSY);
    const others = [
      await open(world, old, ...AS_NODE_REDIS),
      await open(world, old, ...AS_NODE_REDIS, OPT_IN, 'CLIENT MAINT_NOTIFICATIONS OFF'),
      await open(world, old, ...AS_NODE_REDIS, OPT_IN, 'HELLO 2'),
      await open(world, old, ...AS_NODE_REDIS, OPT_IN, 'RESET', 'HELLO 3'),
    ];
    const onFollowers = await Promise.all(group.followers.map((node) => open(world, node, ...AS_NODE_REDIS, OPT_IN)));
    await world.call(old, 'RAFT.TRANSFER_LEADER');
    const { address } = await successorOf(world, old);

    const notice = `>3 +SMIGRATED :id *1 *3 ${[old.address, address, '0-8191'].map((s) => `$${s.length} ${s}`).join(' ')}`;
    assert.equal((await asked.send('INCR b')).replace(/:\d+/, ':id'), `${notice} -ASK 3300 ${address}`);
    for (const other of others) assert.equal(await other.send('INCR b'), `-MOVED 3300 ${address}`);
    await world.sleep(ELECTION_MS);
    assert.equal(await asked.send('INCR b'), `-MOVED 3300 ${address}`);
    for (const client of onFollowers) assert.equal(await client.send(), '');
    assert.equal(await world.call(group.leader, 'GET', 'b'), null);
  });

  scenario(
    'come with a -MOVED to one who may send keyless commands, whose new map waits',
    [3],
    async (world, group) => {
      const old = group.leader;
      const quiet = await open(world, old, ...AS_NODE_REDIS, OPT_IN);
      const publisher = await open(world, old, ...AS_NODE_REDIS, OPT_IN, ...BUSY, 'PUBLISH news 1');
      const reloader = await open(world, old, ...AS_NODE_REDIS);
      await world.call(old, 'RAFT.TRANSFER_LEADER');
      await successorOf(world, old);
      for (const client of [quiet, publisher]) {
        assert.equal(await client.send('PUBLISH news 2'), ':0');
        assert.match(await client.send('INCR b', 'INCR b'), /^>3 \+SMIGRATED .* -MOVED \S+ \S+ -MOVED \S+ \S+$/);
      }
      let map;
      void reloader.send('CLUSTER SLOTS').then((reply) => (map = reply));
      await world.must(old, 'CLUSTER', 'SLOTS');
      await world.sleep(ELECTION_MS / 10);
      assert.equal(map, undefined);
      for (const client of [quiet, publisher]) client.close();
      await world.until(() => map, 'the map does not come', 0.6 * ELECTION_MS);
    },
  );

  scenario(
    'tell of a group that gives its last slots away, and of no move before',
    [3, 1],
    async (world, own, heir) => {
      const [from, to] = [own.leader.address, heir.leader.address];
      const asked = await open(world, own.leader, ...AS_NODE_REDIS, OPT_IN);
      const other = await open(world, own.leader, ...AS_NODE_REDIS);
      await startMove(world, own, heir, [4000, 8191]);
      await settle(world);
      assert.equal(await asked.send('INCR c'), `-MOVED 7365 ${to}`);

      void startMove(world, own, heir, [0, 3999]);
      await atStep(world, own, (machine) => movesOf(machine).hasFence);
      const reply = await asked.send('INCR b');
      const notice = `>3 +SMIGRATED :id *1 *3 ${[from, to, '0-3999'].map((s) => `$${s.length} ${s}`).join(' ')}`;
      assert.equal(reply.replace(/:\d+/, ':id'), `${notice} -ASK 3300 ${to}`);
      assert.equal(await asked.send('INCR c'), `-MOVED 7365 ${to}`);
      assert.equal(await other.send('INCR b'), `-MOVED 3300 ${to}`);
      await world.sleep(ELECTION_MS);
      assert.equal(await asked.send('INCR b'), `-MOVED 3300 ${to}`);
    },
  );

  scenario('keep a node from stopping until one who ignores them has had -MOVED', [3], async (world, group) => {
    const old = group.leader;
    const asked = await open(world, old, ...AS_NODE_REDIS, OPT_IN);
    old.terminate();
    await successorOf(world, old);
    await world.sleep(ELECTION_MS / 2);
    assert.match(await asked.send('INCR b'), /SMIGRATED.* -ASK /);
    await world.until(async () => (await asked.send('INCR b')).startsWith('-MOVED'), 'no -MOVED');
    await world.until(() => !old.isUp, 'it does not stop');
  });

  scenario('are refused to other libraries, in RESP2, and with wrong arguments', [1], async (world, { leader }) => {
    for (const opening of [['HELLO 3', 'CLIENT SETINFO LIB-NAME ioredis'], [AS_NODE_REDIS[1]]]) {
      assert.match(
        await (await open(world, leader, ...opening)).send(OPT_IN),
        /^-ERR .* only for node-redis, in RESP3$/,
      );
    }
    const client = await open(world, leader, ...AS_NODE_REDIS);
    for (const rest of ['MAYBE', 'ON moving-endpoint-type', 'ON colour red']) {
      assert.equal(await client.send(`CLIENT MAINT_NOTIFICATIONS ${rest}`), '-ERR syntax error');
    }
  });
});
