import assert from 'node:assert/strict';
import { FENCED } from '#shardgroups/moves/move-state.js';
import { allCommands } from '#src/handlers/all-commands.js';
import { atStep, movesOf, SLOT, settle, startMove } from '../support/simulator/moves.js';
import { caughtUp, successorOf } from '../support/simulator/scenario.js';
import { ONE_GROUP, plainScenario, plainSession, rawSession, stopUnderLoad } from '../support/simulator/standalone.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const CLUSTER_ERROR = /^-(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|NOCLUSTER|TIMEOUT) .*/m;
const NO_CLUSTER_SCRIPT = '#!lua flags=no-cluster\nreturn 1';

// Keys tagged {b} are in the first group of two, and those tagged {a} in the second.
describe('transactions on the standalone port', () => {
  plainScenario(
    'run commands about the connection and the node on the node that is asked',
    [3],
    async (world, group) => {
      for (const machine of group.machines) {
        const client = plainSession(world, machine);
        const [id] = await client.send('CLIENT ID', 'DEL n');
        const queued = ['CLIENT SETNAME web', 'INCR n', 'CLIENT ID', 'CONFIG GET port', 'INCR n', 'INFO cluster'];
        const replies = await client.send('MULTI', ...queued, 'SELECT 1', 'CLIENT SETINFO a b', 'EXEC', 'CLIENT INFO');
        const [named, first, ownId, config, second, info, selected, failed] = replies.at(-2);
        assert.deepEqual(
          [named, first, ownId, config, second, selected],
          ['OK', 1, id, ['port', `${machine.standalone.port}`], 2, 'OK'],
        );
        assert.match(info, /cluster_enabled:0/);
        assert.match(failed.error ?? failed.message, /^ERR Unrecognized option/);
        assert.match(replies.at(-1), / name=web .* db=1 /);
      }
    },
  );

  plainScenario('run none of those if they are aborted or refused', [3], async (world, group) => {
    const client = plainSession(world, group.followers[0]);
    const transact = async (...commands) => (await client.send('MULTI', ...commands, 'EXEC')).at(-1);
    await client.send('WATCH n');
    await world.must(group.leader, 'INCR', 'n');
    assert.equal(await transact('CLIENT SETNAME a', 'INCR n'), null);
    for (const command of ['CLIENT NO-TOUCH on', 'CLIENT TRACKING on'])
      assert.match((await transact('CLIENT SETNAME a', command, 'INCR n')).error, /^EXECABORT .* 'client\|/);
    assert.match(
      (await transact(...Array(257).fill('CLIENT SETNAME a'), 'INCR n')).error,
      /^EXECABORT .* 256 commands/,
    );
    assert.deepEqual(await client.send('CLIENT GETNAME', 'GET n', 'WATCH n'), [null, '1', 'OK']);
    assert.deepEqual(await transact('CLIENT SETNAME b', 'CLIENT GETNAME'), ['OK', 'b']);
  });

  plainScenario('carry such a transaction through a change of leader', [3], async (world, group) => {
    const { leader } = group;
    const client = plainSession(world, leader);
    await client.send('SET n 0');
    const mend = world.isolate(leader);
    const replies = client.send('MULTI', 'CLIENT SETNAME a', 'INCR n', 'CLIENT GETNAME', 'EXEC');
    await successorOf(world, leader);
    mend();
    assert.deepEqual((await replies).at(-1), ['OK', 1, 'a']);
  });

  plainScenario('start the snapshot that they ask for', [3], async (world, group) => {
    const [follower] = group.followers;
    const { snapshotsCreated } = follower.replica.raft.compactor;
    await plainSession(world, follower).send('MULTI', 'INCR n', 'BGSAVE', 'EXEC');
    await world.until(() => follower.replica.raft.compactor.snapshotsCreated > snapshotsCreated, 'no snapshot');
  });

  plainScenario('forward a script without keys', [3], async (world, group) => {
    const replies = await plainSession(world, group.followers[0]).pipeline(
      ['MULTI'],
      ['EVAL', 'return 7', 0],
      ['EXEC'],
    );
    assert.deepEqual(replies.at(-1), [7]);
  });
});

describe('scripts on the standalone port', () => {
  plainScenario(
    'see a standalone server from any node, and those of other ports a cluster',
    [3],
    async (world, group) => {
      const mode = "return string.match(redis.call('info', 'server'), 'redis_mode:(%a+)')";
      for (const machine of group.machines) {
        const client = plainSession(world, machine);
        for (const database of [0, 1]) {
          await client.call('SELECT', database);
          assert.equal(await client.call('EVAL', mode, 0), 'standalone');
          assert.equal(await client.call('EVAL', NO_CLUSTER_SCRIPT, 0), 1);
          assert.match(
            (await client.call('EVAL', "return redis.call('cluster', 'myid')", 0)).error,
            /support disabled/,
          );
        }
        assert.equal(await world.call(machine, 'EVAL', mode, 0), 'cluster');
        assert.match((await world.call(machine, 'EVAL', NO_CLUSTER_SCRIPT, 0)).error, /'no-cluster' flag is set/);
      }
    },
    { ...ONE_GROUP, 'follower-proxy': 'yes' },
  );

  plainScenario('are refused what would cover one group of several', [1, 1], async (world, own) => {
    const { call } = plainSession(world, own.leader);
    assert.match((await call('EVAL', NO_CLUSTER_SCRIPT, 0)).error, /'no-cluster' flag is set/);
    assert.match((await call('EVAL', "return redis.call('dbsize')", 1, '{a}')).error, /one shardgroup of several/);
  });

  plainScenario('wait for a moving slot whose key they have not declared', [3, 3], async (world, source, target) => {
    const { leader } = source;
    await world.must(leader, 'SET', '{b}x', 1);
    const moved = startMove(world, source, target);
    await atStep(world, source, (machine) => movesOf(machine).modeOf(SLOT) === FENCED, false);
    const mend = world.cut(target.machines, source.machines);
    const reply = plainSession(world, leader).call('EVAL', "return redis.call('get', '{b}x')", 0);
    await world.sleep(ELECTION_MS / 2);
    mend();
    // A script without keys runs in the node's own group, which has lost the slot by then.
    assert.match((await reply).error, /^ERR Script attempted to access a non local key/);
    await moved;
    await settle(world);
  });
});

describe('the standalone port of a node that cannot serve', () => {
  /** Each command of the table with arguments of no meaning, alone and in a transaction, on connections of their own. */
  async function assertNoClusterError(world, machine) {
    const sessions = allCommands.all
      .filter(
        ({ name, kind, keys }) => name !== 'shutdown' && !name.startsWith('client|') && (kind !== 'data' || !keys),
      )
      .map(({ name, arity }) =>
        [...name.split('|'), ...Array(Math.abs(arity) - name.split('|').length).fill(1)].join(' '),
      )
      .concat('SET k v', 'GET k', 'BLPOP k 0.1', 'MGET a b')
      .flatMap((command) => [[command], ['MULTI', command, 'EXEC']])
      .map((commands) => [commands, rawSession(world, machine.standalone).send(...commands, 'QUIT')]);
    for (const [commands, session] of sessions) {
      await session.ends();
      assert.equal(CLUSTER_ERROR.exec(session.text)?.[0], undefined, commands.join('; '));
    }
    return sessions.find(([[command]]) => command === 'GET k')[1].text;
  }

  const scenarioOf = (title, story) => plainScenario(title, [3], story, { maxclients: '2000' }, [1]);

  scenarioOf('gives no cluster error while it belongs to no group', async (world, group) => {
    const machine = world.createGroup(group.options).addMachine();
    await machine.start();
    assert.match(await assertNoClusterError(world, machine), /^-LOADING .*No Raft Cluster/);
  });

  scenarioOf('gives none without a quorum', async (world, group) => {
    const [survivor, other] = group.followers;
    for (const machine of [group.leader, other]) machine.kill();
    assert.match(await assertNoClusterError(world, survivor), /^-LOADING /);
  });

  scenarioOf('gives none for slots that nobody owns', async (world, group) => {
    await world.must(group.leader, 'CLUSTER', 'DELSLOTSRANGE', 0, 16383);
    await caughtUp(world, group.followers[0]);
    assert.match(await assertNoClusterError(world, group.followers[0]), /^-LOADING .*not served/);
  });

  scenarioOf('gives none for a login that it cannot confirm', async (world, group) => {
    await world.must(group.leader, 'ACL', 'SETUSER', 'app', 'on', '>pw', '+@all');
    const [follower] = group.followers;
    await caughtUp(world, follower);
    world.isolate(follower);
    const [, refusal] = await plainSession(world, follower).send('AUTH app pw', 'CONFIG GET port');
    assert.match(refusal.error, /^LOADING .*whether this login still holds/);
  });

  plainScenario(
    'leaves no read to its own copy for ignored-commands',
    [3],
    async (world, group) => {
      const [follower] = group.followers;
      const client = plainSession(world, follower);
      const mend = world.cut([group.leader], [follower]);
      await world.must(group.leader, 'SET', 'k', 'new');
      assert.equal(await world.call(follower, 'GET', 'k'), null);
      const read = client.call('GET', 'k');
      await world.sleep(ELECTION_MS / 4);
      mend();
      assert.equal(await read, 'new');
    },
    { 'ignored-commands': 'get' },
  );
});

describe('a clean stop', () => {
  for (const role of ['leader', 'follower']) {
    plainScenario(
      `of a ${role} answers what has begun on the standalone port, and runs nothing else`,
      [3],
      async (world, group) => {
        for (let round = 0; round < 4; round++) {
          const machine = role === 'leader' ? await group.workingLeader() : group.followers[0];
          const startMs = world.scheduler.nowMs;
          await stopUnderLoad(world, world.random, machine, '{b}');
          assert.ok(world.scheduler.nowMs - startMs < 3 * ELECTION_MS);
          await machine.start();
          await caughtUp(world, machine);
        }
      },
    );
  }
});
