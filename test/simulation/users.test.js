import assert from 'node:assert/strict';
import { WIRE_VERSION } from '#src/net/wire-version.js';
import {
  ask,
  blockedOn,
  caughtUp,
  codeOf,
  logged,
  scenario,
  session,
  successorOf,
} from '../support/simulator/scenario.js';

const SECRET = { 'cluster-password': 'for-nodes' };
const APP = 'ACL SETUSER app on >pw ~app:* &news +@all';

describe("a group's users", () => {
  scenario('outlive a failover, a snapshot and a restart, and reach a new node', [3], async (world, group) => {
    const old = group.leader;
    assert.deepEqual(await ask(world, group.followers[0], APP, 'AUTH app pw'), ['OK', 'OK']);
    for (const machine of group.machines) await world.must(machine, 'RAFT.DEBUG', 'COMPACT');
    old.kill();
    const leader = await successorOf(world, old);
    assert.deepEqual(await ask(world, leader, 'AUTH app pw', 'SET app:1 v', 'SET other v'), ['OK', 'OK', 'NOPERM']);
    await old.start();
    const fresh = group.addMachine();
    await world.enrol(fresh);
    for (const machine of [old, fresh]) {
      await caughtUp(world, machine);
      assert.deepEqual(await ask(world, machine, 'AUTH app x', 'AUTH app pw', 'GET other'), [
        'WRONGPASS',
        'OK',
        'NOPERM',
      ]);
    }
  });

  scenario('do not gain one whose entry was overwritten', [3], async (world, group) => {
    const old = group.leader;
    const mend = world.isolate(old);
    assert.deepEqual(await ask(world, old, APP), ['TIMEOUT']);
    await successorOf(world, old);
    mend();
    await world.until(() => logged(world, old, /rebuilding/) && old.replica.knowsTopology, 'no rebuild');
    for (const machine of group.machines) assert.deepEqual(await ask(world, machine, 'AUTH app pw'), ['WRONGPASS']);
  });

  scenario(
    'lose a right on open connections, in a queued transaction too',
    [3],
    async (world, { leader, followers }) => {
      await ask(world, leader, APP);
      const { send } = session(world, leader);
      await send('AUTH app pw', 'MULTI', 'SET {app}:a 1', 'DISCARD', 'MULTI', 'SET app:1 v', 'STRLEN app:1');
      await ask(world, followers[0], 'ACL SETUSER app -set');
      const [[write, length], again] = await send('EXEC', 'SET app:1 v');
      assert.deepEqual([write, length, again].map(codeOf), ['NOPERM', 0, 'NOPERM']);
    },
  );

  scenario('lose their connections with their name or their channel', [3], async (world, { leader, followers }) => {
    const count = async (machine) => (await world.call(machine, 'CLIENT', 'LIST')).split('user=app ').length - 1;
    await ask(world, followers[0], APP);
    await session(world, followers[0]).send('AUTH app pw', 'SUBSCRIBE news');
    await session(world, leader).send('AUTH app pw');
    const blocked = session(world, leader)
      .send('AUTH app pw', 'BLPOP app:q 0')
      .catch(() => 'closed');
    await ask(world, followers[0], 'ACL SETUSER app resetchannels');
    assert.deepEqual([await count(followers[0]), await count(leader)], [0, 2]);
    assert.deepEqual(await ask(world, leader, 'ACL DELUSER app nobody', APP, 'RPUSH app:q job', 'LLEN app:q'), [
      1,
      'OK',
      1,
      1,
    ]);
    assert.equal(await count(leader), 0);
    assert.doesNotMatch(JSON.stringify(await blocked), /job/);
  });

  scenario('include a default that is limited only under a cluster password', [1], async (world, { leader }) => {
    assert.deepEqual(await ask(world, leader, 'ACL SETUSER default >pw', 'ACL SETUSER default off'), ['ERR', 'ERR']);
    const steps = ['CONFIG SET requirepass a', 'ACL SETUSER default >b', 'ACL SETUSER default -get'];
    assert.deepEqual(await ask(world, leader, ...steps), ['OK', 'OK', 'ERR']);
    assert.deepEqual(await ask(world, leader, 'AUTH b', 'CONFIG SET cluster-password c', 'ACL SETUSER default off'), [
      'OK',
      'OK',
      'OK',
    ]);
    assert.deepEqual(await ask(world, leader, 'AUTH a', 'AUTH b', 'AUTH c', 'GET k'), [
      'WRONGPASS',
      'WRONGPASS',
      'OK',
      null,
    ]);
  });

  scenario(
    'let nobody in on a restarted node that cannot catch up',
    [3],
    async (world, group) => {
      const [late] = group.followers;
      late.kill();
      await ask(world, group.leader, 'ACL SETUSER default resetpass >pw');
      const mend = world.isolate(late);
      await late.start();
      assert.deepEqual(await ask(world, late, 'CONFIG GET cluster-password'), ['LOADING']);
      assert.deepEqual(await ask(world, late, 'AUTH for-nodes', 'PING'), ['OK', 'PONG']);
      mend();
      await caughtUp(world, late);
      assert.deepEqual(await ask(world, late, 'PING', 'AUTH pw', 'PING'), ['NOAUTH', 'OK', 'PONG']);
    },
    SECRET,
  );

  scenario(
    'give requirepass no right that it may lack, on a node that has not caught up',
    [3],
    async (world, group) => {
      const [late] = group.followers;
      late.kill();
      await ask(world, group.leader, 'ACL SETUSER default >second -@admin resetchannels');
      late.options = { ...late.options, requirepass: 'pw' };
      const mend = world.isolate(late);
      await late.start();
      const commands = ['AUTH pw', 'PING', 'CONFIG GET cluster-password', 'MONITOR', 'SUBSCRIBE news'];
      assert.deepEqual(await ask(world, late, ...commands), ['OK', 'PONG', 'LOADING', 'LOADING', 'LOADING']);
      assert.deepEqual(await ask(world, late, 'AUTH second'), ['LOADING']);
      mend();
      await caughtUp(world, late);
      assert.deepEqual(await ask(world, late, ...commands), ['OK', 'PONG', 'NOPERM', 'NOPERM', 'NOPERM']);
    },
    SECRET,
  );

  scenario(
    'are not refused through the proxy by a leader that has just restarted',
    [3, 3],
    async (world, near, far) => {
      await ask(world, near.leader, 'ACL SETUSER app on >pw ~* +@all');
      const { send } = session(world, near.leader);
      await send('AUTH app pw', 'SET a 1');
      const old = far.leader;
      old.kill();
      await old.start();
      assert.deepEqual(await send('GET a'), ['1']);
    },
    { ...SECRET, 'cluster-proxy': 'yes' },
  );

  scenario(
    'cannot speak as a node once the cluster password is gone',
    [1],
    async (world, { leader }) => {
      const admin = session(world, leader);
      await admin.send('ACL SETUSER app on >pw +ping', 'CONFIG SET requirepass for-nodes');
      assert.match((await admin.send('ACL SETUSER default -get'))[0].error, /differ from requirepass/);
      await admin.send('ACL SETUSER default >other', 'CONFIG SET requirepass  cluster-password ');
      assert.deepEqual(await ask(world, leader, 'AUTH app pw', `RAFT.HELLO ${WIRE_VERSION} `), ['OK', 'NOPERM']);
    },
    SECRET,
  );

  scenario(
    "cannot speak as a node once the cluster password is a limited user's too",
    [1],
    async (world, { leader }) => {
      const admin = session(world, leader);
      await admin.send('ACL SETUSER default -get');
      assert.deepEqual(await admin.send('CONFIG SET requirepass for-nodes'), ['OK']);
      assert.deepEqual(await ask(world, leader, 'AUTH for-nodes', `RAFT.HELLO ${WIRE_VERSION} `), ['OK', 'NOPERM']);
    },
    SECRET,
  );

  scenario(
    'lose a connection that waits for the log, or through the proxy',
    [3],
    async (world, { leader, followers: [proxy] }) => {
      await ask(world, leader, APP);
      await caughtUp(world, proxy);
      void session(world, proxy).send('AUTH app pw', 'BLPOP app:q 0');
      void session(world, leader).send('AUTH app pw', 'WAIT 9 0');
      await blockedOn(world, leader, 2);
      await ask(world, leader, 'ACL DELUSER app');
      await blockedOn(world, leader, 0);
      for (const machine of [leader, proxy])
        assert.doesNotMatch(await world.call(machine, 'CLIENT', 'LIST'), /cmd=(blpop|wait)/);
    },
    { 'follower-proxy': 'yes' },
  );

  scenario(
    'are enforced through the proxy, by both groups',
    [3, 3],
    async (world, near, far) => {
      const [proxy] = near.followers;
      const script = 'EVAL return(redis.call("get","{a}secret")) 1 {a}1';
      await ask(world, proxy, 'ACL SETUSER app on >pw ~{?}1 +@all');
      assert.deepEqual(
        await ask(
          world,
          proxy,
          'AUTH app pw',
          'MSET {a}1 x {b}1 y',
          'MGET {a}1 {b}1',
          'GET {a}secret',
          'MGET {a}1 {b}2',
          script,
        ),
        ['OK', 'OK', ['x', 'y'], 'NOPERM', 'NOPERM', 'ERR'],
      );
      const { send } = session(world, far.leader);
      await send('CONFIG SET cluster-proxy no', 'ACL SETUSER app -get -scan');
      assert.deepEqual(await ask(world, proxy, 'AUTH app pw', 'SCAN 16000'), ['OK', 'NOPERM']);
      assert.deepEqual(await ask(world, proxy, 'AUTH app pw', 'GET {a}1', 'GET {b}1'), ['OK', 'NOPERM', 'y']);
      assert.deepEqual(await ask(world, proxy, 'GET {a}1', script), ['x', null]);
    },
    { ...SECRET, 'cluster-proxy': 'yes' },
  );
});

describe('protected mode', () => {
  /** Connections from the tests then have an address that the node cannot read, and so does not take for loopback. */
  function comeFromOutside({ network }) {
    network.onWrite = (end) => {
      if (end.hostName === 'clients') end.other.remoteAddress = '?:0';
    };
  }

  scenario('refuses outside clients until there is a password, or it is turned off', [1], async (world, { leader }) => {
    const local = session(world, leader);
    await local.send('PING');
    comeFromOutside(world);
    for (const command of ['PING', 'AUTH default x', 'RAFT.LOGIN 1 '])
      assert.deepEqual(await ask(world, leader, command), ['DENIED']);
    await local.send('CONFIG SET requirepass pw');
    assert.deepEqual(await ask(world, leader, 'PING', 'AUTH pw', 'PING'), ['NOAUTH', 'OK', 'PONG']);
    await local.send('CONFIG SET requirepass  protected-mode no');
    assert.deepEqual(await ask(world, leader, 'PING'), ['PONG']);
  });
});
