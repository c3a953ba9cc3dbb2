// When a change of users takes effect, and who judges a password that comes through a proxy.
import assert from 'node:assert/strict';
import { hashOf } from '#src/acl/rules.js';
import { LOST } from '../support/checking/connection.js';
import { ask, caughtUp, codeOf, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const SECRET = { 'cluster-password': 'for-nodes' };
const PROXY = { ...SECRET, 'cluster-proxy': 'yes' };
const APP = 'ACL SETUSER app on >old ~* &* +@all';
const ROTATE = 'ACL SETUSER app resetpass >new';
const LIBRARY = "#!lua name=lib\nredis.register_function('one', function() return 1 end)";
const SEEDS = [1, 2];

const codes = async (replies) => (await replies).map(codeOf);

/** Changes one group alone, although its nodes have `cluster-proxy`. */
async function changeOnly(world, { leader }, command) {
  assert.deepEqual((await ask(world, leader, 'AUTH for-nodes', 'ASKING', command)).slice(0, 2), ['OK', 'OK']);
}

/** A group of one node without slots, linked as `CLUSTER MEET` would, and so with no users. */
async function addEmptyGroup(world, [{ options, leader }]) {
  const group = world.createGroup(options);
  const machine = group.addMachine();
  await machine.start();
  await world.must(machine, 'CLUSTER', 'MEET', ...leader.address.split(':'));
  world.groups.push(group);
  const knowsAll = ({ replica }) => replica?.state.topology.linked.size === world.groups.length - 1;
  await world.until(() => world.machines.every(knowsAll), 'the new group stays unknown');
  return group;
}

describe('a change of users', () => {
  const changeScenario = (title, story) => scenario(title, [3], story, SECRET, SEEDS);

  changeScenario('has no effect on its leader until it commits', async (world, { leader, followers }) => {
    await ask(world, leader, APP, 'ACL SETUSER gone on >pw +@all');
    const [app, gone, queued, admin] = [1, 2, 3, 4].map(() => session(world, leader));
    await Promise.all([app.send('AUTH app old'), gone.send('AUTH gone pw'), admin.send('AUTH for-nodes')]);
    await queued.send('AUTH app old', 'MULTI', 'TIME');
    // Reads are confirmed while the followers' disks hold the entries back.
    for (const follower of followers) follower.diskSlowness = 1000;
    const changes = [`${ROTATE} -time`, 'ACL DELUSER gone', 'ACL SETUSER fresh on >pw +@all'];
    let doneCount = 0;
    const done = changes.map((change) => ask(world, leader, 'AUTH for-nodes', change).finally(() => doneCount++));
    const { users } = leader.replica.state;
    const areLogged = () => users.get('fresh') && !users.get('gone') && users.get('app').selectors[0].commands[1];
    await world.until(areLogged, 'the changes are not logged');
    const [logins, [time], [pong], [names]] = await Promise.all([
      ask(world, leader, 'AUTH fresh pw', 'AUTH app new', 'AUTH app old'),
      app.send('TIME'),
      gone.send('PING'),
      admin.send('ACL USERS'),
    ]);
    const executed = queued.send('EXEC');
    await world.sleep(5);
    assert.equal(doneCount, 0);
    assert.deepEqual(logins, ['WRONGPASS', 'WRONGPASS', 'OK']);
    assert.deepEqual([time.length, pong, names], [2, 'PONG', ['app', 'default', 'gone']]);

    for (const follower of followers) follower.diskSlowness = 1;
    assert.deepEqual(
      (await Promise.all(done)).map(([, reply]) => reply),
      ['OK', 1, 'OK'],
    );
    assert.equal((await executed)[0][0].length, 2);
    assert.deepEqual(await ask(world, leader, 'AUTH app old', 'AUTH app new', 'AUTH fresh pw'), [
      'WRONGPASS',
      'OK',
      'OK',
    ]);
    assert.deepEqual(await codes(app.send('TIME', 'PING')), ['NOPERM', 'PONG']);
    assert.deepEqual(await gone.send('PING'), [LOST]);
  });

  changeScenario('that is lost has closed no connection and let nobody in', async (world, { leader }) => {
    await ask(world, leader, APP);
    const app = session(world, leader);
    await app.send('AUTH app old');
    const mend = world.isolate(leader);
    const lost = ['ACL DELUSER app', 'ACL SETUSER fresh on >pw +@all'].map((change) =>
      ask(world, leader, 'AUTH for-nodes', change),
    );
    assert.deepEqual((await Promise.all(lost)).flat(), ['OK', 'TIMEOUT', 'OK', 'TIMEOUT']);
    assert.deepEqual(await ask(world, leader, 'AUTH fresh pw'), ['WRONGPASS']);
    await successorOf(world, leader);
    mend();
    await caughtUp(world, leader);
    assert.deepEqual(await app.send('ACL WHOAMI'), ['app']);
  });

  changeScenario('is met by the next login on a follower that lags', async (world, { leader, followers: [late] }) => {
    await ask(world, late, APP);
    const mend = world.cut([leader], [late]);
    await ask(world, leader, ROTATE);
    const logins = [ask(world, late, 'AUTH app old'), ask(world, late, 'AUTH app new')];
    await world.sleep(ELECTION_MS / 4);
    mend();
    assert.deepEqual(await Promise.all(logins), [['WRONGPASS'], ['OK']]);
  });

  for (const role of ['follower', 'leader']) {
    changeScenario(`leaves the old password nothing to open on a ${role} that is cut off`, async (world, group) => {
      const node = role === 'leader' ? group.leader : group.followers[0];
      await world.must(group.leader, 'SET', 'k', 'v');
      await ask(world, node, APP);
      const [earlier, stale] = [session(world, node), session(world, node)];
      await earlier.send('AUTH app old', 'READONLY');
      const mend = world.isolate(node);
      if (role === 'leader') await successorOf(world, node);
      assert.deepEqual(await ask(world, group.leader, ROTATE), ['OK']);
      assert.deepEqual(await stale.send('AUTH app old', 'PING', 'READONLY'), ['OK', 'PONG', 'OK']);
      const commands = ['GET k', 'CONFIG GET cluster-password', 'SUBSCRIBE news', 'MONITOR', 'FUNCTION LIST', APP];
      for (const command of commands) assert.deepEqual(await codes(stale.send(command)), ['CLUSTERDOWN'], command);
      assert.deepEqual(await codes(stale.send('MULTI', 'GET k', 'EXEC')), ['OK', 'CLUSTERDOWN', 'EXECABORT']);
      assert.deepEqual(await ask(world, node, 'AUTH for-nodes', 'READONLY', 'GET k'), ['OK', 'OK', 'v']);
      assert.deepEqual(await earlier.send('GET k'), ['v']);
      mend();
      await caughtUp(world, node);
      assert.deepEqual(await stale.send('PING'), [LOST]);
      assert.deepEqual(await earlier.send('GET k'), ['v']);
    });
  }

  scenario(
    'leaves the old password none of the ignored-commands on a follower that is cut off',
    [3],
    async (world, { leader, followers: [node] }) => {
      await world.must(leader, 'SET', 'k', 'v');
      await ask(world, node, APP);
      await caughtUp(world, node);
      assert.deepEqual(await ask(world, node, 'AUTH app old', 'GET k'), ['OK', 'v']);
      world.isolate(node);
      assert.deepEqual(await ask(world, leader, ROTATE), ['OK']);
      assert.deepEqual(await codes(session(world, node).send('AUTH app old', 'GET k')), ['OK', 'CLUSTERDOWN']);
      assert.deepEqual(await ask(world, node, 'AUTH for-nodes', 'GET k'), ['OK', 'v']);
    },
    { ...SECRET, 'ignored-commands': 'get' },
    SEEDS,
  );

  changeScenario('leaves the old password nothing to open on a node that was removed', async (world, group) => {
    const [node] = group.followers;
    await ask(world, node, APP);
    const [earlier, before, after] = [1, 2, 3].map(() => session(world, node));
    await earlier.send('AUTH app old');
    const mend = world.isolate(node);
    await world.must(group.leader, 'RAFT.NODE', 'REMOVE', node.replica.identity.nodeId);
    assert.deepEqual(await ask(world, group.leader, ROTATE), ['OK']);
    assert.deepEqual(await before.send('AUTH app old'), ['OK']);
    mend();
    await world.until(() => !node.replica, 'the node does not learn of its removal');
    assert.deepEqual(await after.send('AUTH app old', 'PING'), ['OK', 'PONG']);
    const SHOW_SECRET = 'CONFIG GET cluster-password';
    const refuses = async (command) => {
      for (const stale of [before, after])
        assert.match((await stale.send(command))[0].error, /^NOCLUSTER .* cannot ask whether this login/, command);
    };
    for (const command of [SHOW_SECRET, 'ACL LIST', 'MONITOR']) await refuses(command);
    assert.deepEqual(await after.send('CLUSTER RESET'), ['OK']);
    for (const command of [SHOW_SECRET, `RAFT.CLUSTER JOIN ${group.leader.address}`]) await refuses(command);
    assert.deepEqual(await earlier.send(SHOW_SECRET), [['cluster-password', 'for-nodes']]);
    assert.deepEqual(await ask(world, node, 'AUTH for-nodes', 'ACL USERS'), ['OK', ['app', 'default']]);
  });

  changeScenario('does not refuse a good login for an election', async (world, { leader, followers: [node] }) => {
    await ask(world, node, APP);
    const mend = world.isolate(node);
    const app = session(world, node);
    assert.deepEqual(await app.send('AUTH app old'), ['OK']);
    const held = app.send('CONFIG GET port');
    await ask(world, leader, 'ACL SETUSER other on');
    mend();
    assert.deepEqual(await held, [['port', `${node.port}`]]);
  });
});

// Keys tagged {b} are in the first group of two, and those tagged {a} in the second.
describe('credentials through the proxy', () => {
  const proxyScenario = (title, story, sizes = [3, 1]) => scenario(title, sizes, story, PROXY, SEEDS);

  proxyScenario("are judged by the key's group, in every kind of request", async (world, near, far) => {
    await ask(world, near.leader, APP, 'SET {a}k v');
    await changeOnly(world, far, ROTATE);
    const { send } = session(world, near.followers[0]);
    assert.deepEqual(await send('AUTH app old', 'SET {b}k v'), ['OK', 'OK']);
    const commands = ['GET {a}k', 'DEL {a}k', 'MGET {a}k {b}k', 'EVAL return(1) 1 {a}k', 'BLPOP {a}q 1', 'KEYS *'];
    for (const command of [...commands, 'XREAD BLOCK 1 STREAMS {a}s $', 'SPUBLISH {a}c m', 'WATCH {a}k'])
      assert.match((await send(command))[0].error, /^NOAUTH Shardgroup \w+ does not take the password/, command);
    assert.deepEqual(await codes(send('UNWATCH', 'MULTI', 'DEL {a}k', 'EXEC')), ['OK', 'OK', 'QUEUED', 'NOAUTH']);
    assert.match((await send('ACL SETUSER app >old'))[0].error, /^TIMEOUT .* in part: shardgroup \w+: NOAUTH/);
    assert.deepEqual(await ask(world, far.leader, 'AUTH app old', 'AUTH app new', 'GET {a}k'), [
      'WRONGPASS',
      'OK',
      'v',
    ]);
    assert.match(`${await world.call(far.leader, 'ACL', 'LOG', 1)}`, /reason,auth,.*username,app/);
  });

  proxyScenario('open nothing from a group that was linked without the users', async (world, ...groups) => {
    await ask(world, groups[0].leader, 'SET {a}k v', 'ACL SETUSER default >pw');
    const { leader } = await addEmptyGroup(world, groups);
    assert.deepEqual(await ask(world, leader, 'GET {a}k', 'SET {b}k v', 'DBSIZE'), ['NOAUTH', 'NOAUTH', 'NOAUTH']);
  });

  proxyScenario('outlive a change of the password and of the leader, but not of the user', async (world, far, near) => {
    await ask(world, near.leader, APP);
    const app = session(world, near.leader);
    assert.deepEqual(await app.send('AUTH app old', ROTATE, 'SET {b}k v'), ['OK', 'OK', 'OK']);
    const old = far.leader;
    old.kill();
    await successorOf(world, old);
    assert.deepEqual(await app.send('GET {b}k'), ['v']);
    await changeOnly(world, far, 'ACL DELUSER app');
    await changeOnly(world, far, APP);
    assert.deepEqual(await codes(app.send('GET {b}k')), ['NOPERM']);
  });

  proxyScenario('are shown to a group that is linked later, before they change', async (world, ...groups) => {
    const { leader } = groups[0];
    await ask(world, leader, APP);
    const app = session(world, leader);
    await app.send('AUTH app old');
    const group = world.createGroup(groups[0].options);
    const machine = group.addMachine();
    await machine.start();
    await world.must(machine, 'CLUSTER', 'ADDSLOTS', 0);
    await world.must(machine, 'CLUSTER', 'DELSLOTS', 0);
    await ask(world, machine, APP);
    await world.must(machine, 'RAFT.SHARDGROUP', 'LINK', leader.address);
    await world.sleep(ELECTION_MS);
    assert.deepEqual(await ask(world, leader, ROTATE), ['OK']);
    assert.deepEqual(await app.send('SCRIPT FLUSH'), ['OK']);
  });

  proxyScenario("keep their limits behind a request between nodes on the proxy's connection", async (world, near) => {
    await ask(world, near.leader, 'ACL SETUSER app on >old ~* +get');
    const batch = `RAFT.PROXY.BATCH 1 1 2 0 password app ${hashOf(Buffer.from('old'))}`;
    // A batch has no reply, so the replies move up by one.
    const { send, close } = session(world, near.leader);
    const replies = send('RAFT.PROXY 1 for-nodes shared', batch, 'RAFT.HELLO 1 for-nodes', 'SET {b}k v');
    await world.sleep(ELECTION_MS);
    close();
    assert.equal(codeOf((await replies)[2]), 'NOPERM');
  });

  proxyScenario("cannot be bypassed with the proxy's own commands", async (world, near, far) => {
    await ask(world, near.leader, APP, 'XADD {a}s 7-7 f v', 'XADD {b}s 7-7 f v');
    await changeOnly(world, far, 'ACL SETUSER app resetkeys -@all');
    const { send } = session(world, near.followers[0]);
    await send('AUTH app old');
    for (const command of ['LASTIDS {a}s', 'LASTIDS {b}s', 'SCAN 16000', 'LOGIN x', 'BATCH 1 1 2 0 cluster default'])
      assert.deepEqual(
        await send(`RAFT.PROXY.${command}`),
        [{ error: 'ERR This command is for the connections of a proxying node' }],
        command,
      );
  });

  proxyScenario('are required once every group has finished its upgrade', async (world, near) => {
    const { topology } = near.leader.replica.state;
    await world.until(() => [topology, ...topology.linked.values()].every((each) => each.featureLevel > 1), 'level 1');
    const { send, close } = session(world, near.leader);
    const replies = send('RAFT.PROXY 1 for-nodes shared', 'RAFT.PROXY.BATCH 1 1 2 0 user default', 'GET {b}k');
    await world.sleep(ELECTION_MS);
    close();
    assert.match((await replies)[1].error, /^NOAUTH This proxy is of an older version/);
  });
});

describe('with quorum-reads no, a leader that does not know that it was deposed', () => {
  /** Only `proxy` still reaches `old`, and the new leader has changed the passwords of `app` and `default`. */
  function deposedScenario(title, story) {
    const play = async (world, group, { leader: proxy }) => {
      const { leader: old, followers } = group;
      await ask(world, proxy, APP, 'SET {b}k v');
      const [earlier, forwarded] = [session(world, old), session(world, proxy)];
      for (const { send } of [earlier, forwarded]) await send('AUTH app old', 'GET {b}k');
      // An entry that freed them after the cut would never commit, and would hold up every read.
      await world.until(() => old.replica.state.keptReplies.bytes === 0, 'the replies are not freed');
      // It looks for its quorum only at a heartbeat, and so leads on for two of these.
      await world.must(old, 'CONFIG', 'SET', 'election-timeout', 15 * ELECTION_MS, 'request-timeout', 14 * ELECTION_MS);
      const menders = [world.cut([old, proxy], followers), world.cut(followers, [old, proxy])];
      await successorOf(world, old);
      for (const change of [ROTATE, 'ACL SETUSER default >pw']) await changeOnly(world, group, change);
      for (const { send } of [earlier, forwarded]) assert.deepEqual(await send('GET {b}k'), ['v']);
      const mend = () => {
        for (const each of menders) each();
      };
      await story(world, { old, proxy, mend });
    };
    scenario(title, [3, 1], play, { ...PROXY, 'quorum-reads': 'no' }, SEEDS);
  }

  deposedScenario('serves no read to a revoked password', async (world, { old, mend }) => {
    const { send } = session(world, old);
    assert.deepEqual(await send('AUTH app old'), ['OK']);
    assert.ok(old.replica.raft.workingLeader);
    const read = send('GET {b}k');
    await world.sleep(ELECTION_MS);
    mend();
    assert.notDeepEqual(await read, ['v']);
  });

  deposedScenario('serves no read to a client without a password, once one is needed', async (world, { old, mend }) => {
    const read = ask(world, old, 'GET {b}k');
    await world.sleep(ELECTION_MS);
    mend();
    // It may forward the read before it has replayed the change, and then the new leader refuses it.
    assert.match(`${await read}`, /^(NOAUTH|NOPERM)$/);
  });

  deposedScenario("neither serves nor accepts a proxy's revoked password", async (world, { proxy, mend }) => {
    const { send } = session(world, proxy);
    const first = codes(send('AUTH app old', 'GET {b}k'));
    await world.sleep(ELECTION_MS);
    mend();
    assert.deepEqual([...(await first), ...(await codes(send('GET {b}k')))], ['OK', 'NOAUTH', 'NOAUTH']);
  });

  deposedScenario("does not refuse a proxy's new password", async (world, { proxy, mend }) => {
    await changeOnly(world, proxy.group, ROTATE);
    const replies = ask(world, proxy, 'AUTH app new', 'GET {b}k');
    await world.sleep(ELECTION_MS);
    mend();
    assert.deepEqual(await replies, ['OK', 'v']);
  });
});

describe("the proxy's changes of users, libraries and scripts", () => {
  const proxyScenario = (title, story) => scenario(title, [3, 1], story, PROXY, SEEDS);
  const contentsOf = ({ replica: { state } }) => [
    state.users.size,
    state.catalog.libraries.size,
    state.catalog.scripts.size,
  ];

  proxyScenario('reach a group without slots, from it and from another', async (world, ...groups) => {
    const empty = await addEmptyGroup(world, groups);
    const leaders = world.groups.map(({ leader }) => leader);
    for (const proxy of [groups[0].followers[0], empty.leader]) {
      await ask(world, proxy, APP, 'SCRIPT LOAD return(1)');
      assert.equal(await world.call(proxy, 'FUNCTION', 'LOAD', LIBRARY), 'lib');
      for (const leader of leaders) assert.deepEqual(contentsOf(leader), [2, 1, 1]);
      assert.deepEqual(await ask(world, proxy, 'ACL DELUSER app', 'FUNCTION DELETE lib', 'SCRIPT FLUSH'), [
        1,
        'OK',
        'OK',
      ]);
      for (const leader of leaders) assert.deepEqual(contentsOf(leader), [1, 0, 0]);
    }
  });

  proxyScenario('name the group that they missed, and can be repeated', async (world, ...groups) => {
    const { leader: late } = await addEmptyGroup(world, groups);
    const { groupId } = late.replica.identity;
    const admin = session(world, groups[0].leader);
    await admin.send(APP);
    await world.must(groups[0].leader, 'FUNCTION', 'LOAD', LIBRARY);
    late.kill();
    for (const { error } of await admin
      .send('ACL DELUSER app')
      .then(async (first) => [...first, ...(await admin.send('FUNCTION DELETE lib'))]))
      assert.match(
        error,
        new RegExp(`^TIMEOUT The command may have been applied in part: shardgroup ${groupId}: CLUSTERDOWN`),
      );
    await late.start();
    assert.deepEqual(await admin.send('ACL DELUSER app', 'FUNCTION DELETE lib'), [1, 'OK']);
    assert.deepEqual(contentsOf(late), [1, 0, 0]);
    assert.deepEqual(await codes(admin.send('FUNCTION DELETE lib', 'ACL SETUSER app nonsense')), ['ERR', 'ERR']);
  });

  proxyScenario('load a script although a group without slots is down', async (world, ...groups) => {
    const { leader: dead } = await addEmptyGroup(world, groups);
    const proxy = groups[0].leader;
    const timeToLoad = async (source) => {
      const startMs = world.scheduler.nowMs;
      const [sha] = await ask(world, proxy, `SCRIPT LOAD ${source}`);
      const tookMs = world.scheduler.nowMs - startMs;
      assert.deepEqual(await ask(world, proxy, `EVALSHA ${sha} 1 {a}k`, `EVALSHA ${sha} 1 {b}k`), [1, 1]);
      return tookMs;
    };
    dead.kill();
    assert.ok((await timeToLoad('return(1)')) < 2 * ELECTION_MS);
    const isUnreachable = () => proxy.replica.state.topology.unreachableIds.length > 0;
    await world.until(isUnreachable, 'the group counts as reachable', 100 * ELECTION_MS);
    assert.ok((await timeToLoad('return(2-1)')) < ELECTION_MS);
  });

  proxyScenario('are finished for a user that deletes itself', async (world, ...groups) => {
    await addEmptyGroup(world, groups);
    await ask(world, groups[0].leader, APP);
    await ask(world, groups[0].leader, 'AUTH app old', 'ACL DELUSER app');
    await world.until(
      () => world.machines.every(({ replica }) => !replica.state.users.get('app')),
      'a group keeps the user',
    );
  });
});
