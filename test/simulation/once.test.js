// What `ONCE` does within one group. once-moves.test.js has the tokens' way from group to group.
import assert from 'node:assert/strict';
import { parseAddress } from '#shardgroups/address.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import {
  ask,
  blockedOn,
  caughtUp,
  codeOf,
  infoOf,
  listen,
  scenario,
  session,
  successorOf,
} from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const ONE_GROUP = { sharding: 'no' };
const OTHER_COMMAND = /^ERR The token was used for another command/;
const INCREMENT = "return redis.call('incr', KEYS[1])";

const alone = (title, story, options) => scenario(title, [1], story, { ...ONE_GROUP, ...options }, [1]);
const tokensOf = ({ replica }) => replica.state.keyspace.tokens.count;
const errorOf = async (reply) => (await reply).error;

/** Resolves to the bytes that the commands are answered with. */
async function wire(world, machine, ...commands) {
  const end = '$3\r\nend\r\n';
  let received = '';
  const link = world.outside.network.connect(parseAddress(machine.address));
  link.listen({ onData: (chunk) => (received += chunk.toString('latin1')), onEnd() {}, onDrain() {}, onClose() {} });
  link.write([...commands, ['ECHO', 'end']].map(encodeRequest));
  await world.until(() => received.includes(end), 'no answer');
  link.destroy();
  return received.slice(0, received.indexOf(end));
}

describe('ONCE around a command', () => {
  alone('runs it once, and gives the first reply again', async (world, { leader }) => {
    const replies = await ask(world, leader, 'ONCE a INCR n', 'ONCE b INCR n', 'once a incr n', 'GET n');
    assert.deepEqual(replies, [1, 2, 1, '2']);
    const info = await infoOf(world, leader);
    assert.deepEqual([info.shardraft_once_tokens, info.shardraft_once_repeats], [2, 1]);
    assert.match(await world.call(leader, 'INFO', 'commandstats'), /cmdstat_once:calls=3,/);
  });

  alone('keeps the reply of a write that changed nothing', async (world, { leader }) => {
    assert.deepEqual(await ask(world, leader, 'ONCE t LPOP q', 'RPUSH q x', 'ONCE t LPOP q', 'LLEN q'), [
      null,
      1,
      null,
      1,
    ]);
  });

  alone('refuses the token for another command, argument or database of its slot', async (world, { leader }) => {
    await world.must(leader, 'ONCE', 't', 'SET', '{a}k', 'ab');
    for (const line of ['APPEND {a}k ab', 'SET {a}k ac', 'SET {a}ka b', 'SET {a}j ab', 'SET {a}k ab GET'])
      assert.match(await errorOf(world.call(leader, 'ONCE', 't', ...line.split(' '))), OTHER_COMMAND, line);
    assert.match(await errorOf(world.callIn(1, leader, 'ONCE', 't', 'SET', '{a}k', 'ab')), OTHER_COMMAND);
    assert.match(await errorOf(world.transact(leader, ['ONCE', 't'], ['SET', '{a}k', 'ab'])), OTHER_COMMAND);
    assert.deepEqual(await ask(world, leader, 'ONCE t INCR {b}k', 'GET {a}k'), [1, 'ab']);
  });

  alone('takes keys of several slots, and no keys, where one group has them all', async (world, { leader }) => {
    const lines = [
      'SET a 1',
      'ONCE t RENAME a b',
      'ONCE t RENAME a b',
      'ONCE f FLUSHALL',
      'SET c 1',
      'ONCE f FLUSHALL',
    ];
    assert.deepEqual(await ask(world, leader, ...lines, 'KEYS *'), [...lines.map(() => 'OK'), ['c']]);
  });

  alone('says what is wrong with a request', async (world, { leader }) => {
    for (const [request, error] of [
      [['t'], /^ERR ONCE needs a command after its token/],
      [['', 'INCR', 'n'], /^ERR A token has 1 to 256 bytes/],
      [['x'.repeat(257), 'INCR', 'n'], /^ERR A token has 1 to 256 bytes/],
      [['t', 'NOPE'], /^ERR unknown command 'NOPE'/],
      [['t', 'INCR'], /^ERR wrong number of arguments for 'incr'/],
      [['t', 'TKN', 'k', 'v'], /^ERR unknown command 'TKN'/],
      [['t', 'GET', 'n'], /'get' is none of them/],
      [['t', 'EVAL_RO', 'return 1', 0], /'eval_ro' is none of them/],
      [['t', 'PUBLISH', 'c', 'm'], /'publish' is none of them/],
      [['t', 'RESTORE-ASKING', 'k', 0, 'v'], /^ERR ONCE does not take 'restore-asking'/],
      [['t', 'EXEC'], /'exec' is none of them/],
      [['t', 'ONCE', 'u', 'INCR', 'n'], /'once' is none of them/],
      [['t', 'EVAL', "return redis.call('once', 'u', 'incr', 'n')", 0], /not allowed from script/],
    ])
      assert.match(await errorOf(world.call(leader, 'ONCE', ...request)), error);
    assert.equal(tokensOf(leader), 0);
    assert.equal(await world.call(leader, 'ONCE', '\0}{\r\n'.repeat(51), 'INCR', 'n'), 1);
  });

  alone('does not use the token up for a command that fails, or is stopped and undone', async (world, { leader }) => {
    const lines = ['RPUSH n x', 'ONCE t INCR n', 'DEL n', 'ONCE t INCR n'];
    assert.deepEqual(await ask(world, leader, ...lines), [1, 'WRONGTYPE', 1, 1]);
    const script =
      "redis.call('publish', 'c', 'm') local n = redis.call('incr', KEYS[1]) while redis.call('get', KEYS[2]) do end return n";
    const send = () => world.call(leader, 'ONCE', 's', 'EVAL', script, 2, '{s}n', '{s}spin');
    await world.must(leader, 'SET', '{s}spin', 1);
    assert.match(await errorOf(send()), /none of its writes was kept/);
    await world.must(leader, 'DEL', '{s}spin');
    assert.deepEqual([await send(), await send()], [1, 1]);
  });

  alone('keeps the error of a script that has written or published before it', async (world, { leader }) => {
    const heard = await listen(world, leader, 'SUBSCRIBE', 'c');
    for (const call of ["'incr', KEYS[1]", "'publish', 'c', 'm'"]) {
      const send = () => world.call(leader, 'ONCE', call, 'EVAL', `redis.call(${call}) error('late')`, 1, 'n');
      const first = await send();
      assert.match(first.error, /late/);
      assert.deepEqual(await send(), first);
    }
    await world.must(leader, 'PUBLISH', 'c', 'last');
    await world.until(() => heard.includes('message c last'), 'no message');
    assert.deepEqual([await world.call(leader, 'GET', 'n'), heard], ['1', ['message c m', 'message c last']]);
  });

  alone('takes EVAL for the EVALSHA of the same script, and runs a function once', async (world, { leader }) => {
    const sha = await world.call(leader, 'SCRIPT', 'LOAD', INCREMENT);
    const bySha = (token) => world.call(leader, 'ONCE', token, 'EVALSHA', sha.toUpperCase(), 1, 'n');
    const bySource = (token, source = INCREMENT) => world.call(leader, 'ONCE', token, 'EVAL', source, 1, 'n');
    assert.equal(await bySha('a'), 1);
    await world.must(leader, 'SCRIPT', 'FLUSH');
    assert.deepEqual(
      [await bySha('a'), await bySource('a'), codeOf(await bySha('b')), await bySource('b')],
      [1, 1, 'NOSCRIPT', 2],
    );
    assert.match(await errorOf(bySource('a', `${INCREMENT} + 1`)), OTHER_COMMAND);
    const library = `#!lua name=l\nredis.register_function('f', function(KEYS) ${INCREMENT} end)`;
    await world.must(leader, 'FUNCTION', 'LOAD', library);
    assert.deepEqual(await ask(world, leader, 'ONCE f FCALL f 1 n', 'ONCE f FCALL f 1 n'), [3, 3]);
  });

  alone('gives a resend in the other protocol values of its own types', async (world, { leader }) => {
    const inResp3 = async (...command) =>
      (await wire(world, leader, ['HELLO', 3], ['PING'], command)).split('+PONG\r\n')[1];
    const script = [
      'EVAL',
      "redis.setresp(3) return {{map={a='b\\r\\n'}}, {double=1.5}, true, {set={c=true}}}",
      1,
      'k',
    ];
    assert.equal(await inResp3('ONCE', 's', ...script), await inResp3(...script));
    assert.equal(await wire(world, leader, ['ONCE', 's', ...script]), await wire(world, leader, script));
    assert.equal(await wire(world, leader, ['ONCE', 'p', 'LPOP', 'q', 2]), '*-1\r\n');
    assert.equal(await inResp3('ONCE', 'p', 'LPOP', 'q', 2), '_\r\n');
  });

  alone('keeps a reply of 1 MB, and for a longer one that the command has run', async (world, { leader }) => {
    const fits = 'x'.repeat(2 ** 20 - '$1048564\r\n\r\n'.length);
    await world.must(leader, 'RPUSH', 'q', fits, `${fits}x`, 'last');
    const [first, again, long, notKept, left] = await ask(
      world,
      leader,
      ...['a', 'a', 'b', 'b'].map((token) => `ONCE ${token} LPOP q`),
      'LLEN q',
    );
    assert.ok(first === fits && again === fits && long === `${fits}x`);
    assert.deepEqual([notKept, left], ['ALREADYRAN', 1]);
  });

  alone('waits in a blocking command, and gives each waiting copy the one element', async (world, { leader }) => {
    const pops = ['t', 't', 'u'].map((token) => ask(world, leader, `ONCE ${token} BLPOP none q 0`));
    await blockedOn(world, leader, 3);
    await world.must(leader, 'RPUSH', 'q', 'x');
    await world.until(async () => (await infoOf(world, leader)).shardraft_once_tokens === 1, 'nobody is served');
    await world.must(leader, 'RPUSH', 'q', 'y', 'z');
    const [[first], [copy], [other]] = await Promise.all(pops);
    assert.deepEqual([copy, [first[1], other[1]].sort()], [first, ['x', 'y']]);
    const copies = [1, 2].map(() => ask(world, leader, 'ONCE v BLPOP r 0'));
    await blockedOn(world, leader, 2);
    await world.must(leader, 'RPUSH', 'r', 'only');
    assert.deepEqual((await Promise.all(copies)).flat(2), ['r', 'only', 'r', 'only']);
    const timedOut = await ask(world, leader, 'ONCE w BLPOP s 0.01', 'RPUSH s x', 'ONCE w BLPOP s 0.01');
    assert.deepEqual(timedOut, [null, 1, null]);
  });

  alone('shows its keys to COMMAND, and itself to MONITOR and SLOWLOG', async (world, { leader }) => {
    const keysOf = (line, how = 'GETKEYS') => world.call(leader, 'COMMAND', how, 'ONCE', 't', ...line.split(' '));
    for (const line of [
      'MSET a 1 b 2',
      'BLPOP a b 0',
      'EVAL s 2 a b c',
      'ZUNIONSTORE a 1 b',
      'SORT a BY store STORE b',
      'GEORADIUS a 0 0 1 km STORE b',
      'XREADGROUP GROUP streams c STREAMS a b > >',
      'XGROUP CREATE a g 0',
      'SET a 1 GET',
    ])
      for (const how of ['GETKEYS', 'GETKEYSANDFLAGS'])
        assert.deepEqual(await keysOf(line, how), await world.must(leader, 'COMMAND', how, ...line.split(' ')), line);
    assert.match(await errorOf(keysOf('FLUSHALL')), /no key arguments/);
    assert.match(await errorOf(keysOf('INCR')), /Invalid number of arguments/);
    assert.ok((await world.call(leader, 'COMMAND', 'INFO', 'once'))[0][2].includes('movablekeys'));

    await world.must(leader, 'CONFIG', 'SET', 'slowlog-log-slower-than', 0);
    await world.must(leader, 'ONCE', 't', 'INCR', 'n');
    assert.deepEqual((await world.call(leader, 'SLOWLOG', 'GET', 1))[0][3], ['ONCE', 't', 'INCR', 'n']);
    const monitor = wire(world, leader, ['MONITOR'], ['WAIT', 1, ELECTION_MS]);
    await world.sleep(ELECTION_MS / 4);
    await ask(world, leader, 'ONCE u AUTH secret', 'ONCE u INCR n');
    const shown = await monitor;
    assert.match(shown, /"ONCE" "u" "INCR" "n"/);
    assert.doesNotMatch(shown, /secret/);
  });

  scenario(
    'is refused at feature level 1',
    [1],
    async (world, { leader }) => {
      const tooLow = /'once' needs feature level 2, and this shardgroup has 1; upgrade/;
      assert.match(await errorOf(world.call(leader, 'ONCE', 't', 'INCR', 'n')), tooLow);
      assert.match(await errorOf(world.transact(leader, ['ONCE', 't'], ['INCR', 'n'])), tooLow);
      assert.equal(await world.call(leader, 'DBSIZE'), 0);
    },
    { 'hold-upgrade': 'yes' },
    [1],
  );
});

describe('ONCE in a transaction', () => {
  const exec = async (world, machine, ...lines) => (await ask(world, machine, 'MULTI', ...lines, 'EXEC')).at(-1);

  alone('covers all its commands, also those that fail', async (world, { leader }) => {
    const send = () =>
      world.transact(leader, ['ONCE', 't'], ['INCR', 'a'], ['LPUSH', 'a', 'x'], ['EVAL', INCREMENT, 1, 'b']);
    for (const reply of [await send(), await send()]) assert.deepEqual(reply.map(codeOf), ['OK', 1, 'WRONGTYPE', 1]);
    assert.match(await errorOf(world.transact(leader, ['ONCE', 't'], ['INCR', 'a'])), OTHER_COMMAND);
    assert.deepEqual(await ask(world, leader, 'MGET a b'), [['1', '1']]);
  });

  alone('must come first, and alone', async (world, { leader }) => {
    for (const lines of [['INCR n', 'ONCE t'], ['ONCE t', 'ONCE u'], ['ONCE t INCR n'], [`ONCE ${'x'.repeat(257)}`]])
      assert.equal(await exec(world, leader, ...lines), 'EXECABORT', `${lines}`);
    assert.deepEqual([await world.call(leader, 'DBSIZE'), tokensOf(leader)], [0, 0]);
  });

  alone('keeps the token if WATCH aborts it, and answers a resend whatever is watched', async (world, { leader }) => {
    const transaction = ['MULTI', 'ONCE t', 'INCR n', 'EXEC'];
    const [first, second] = [session(world, leader), session(world, leader)];
    assert.equal((await first.send('WATCH n', 'SET n 0', ...transaction)).at(-1), null);
    for (const { send } of [first, second]) await send('WATCH n');
    for (const { send } of [first, second]) assert.deepEqual((await send(...transaction)).at(-1), ['OK', 1]);
    assert.deepEqual((await second.send('MULTI', 'GET n', 'EXEC')).at(-1), ['1']);
  });

  alone('leaves a resend in the database that it selects', async (world, { leader }) => {
    const lines = ['MULTI', 'ONCE t', 'SELECT 2', 'INCR n', 'EXEC', 'GET n'];
    for (const replies of [await ask(world, leader, ...lines), await ask(world, leader, ...lines, ...lines)])
      assert.deepEqual(replies.slice(-2), [['OK', 'OK', 1], '1']);
  });
});

describe('the tokens of ONCE', () => {
  scenario(
    'let one of two requests run, and answer neither before that commits',
    [3],
    async (world, group) => {
      const { leader, followers } = group;
      const sessions = [session(world, leader), session(world, leader)];
      for (const { send } of sessions) await send('PING');
      const mend = world.cut(followers, [leader]);
      const first = sessions[0].send('ONCE t INCR n', 'ONCE t INCR n');
      await world.until(() => tokensOf(leader) === 1, 'it does not run');
      const second = sessions[1].send('ONCE t INCR n');
      assert.equal(await Promise.race([first, second, world.sleep(ELECTION_MS / 2).then(() => 'held')]), 'held');
      mend();
      assert.deepEqual([await first, await second, await world.call(leader, 'GET', 'n')], [[1, 1], [1], '1']);
    },
    { 'quorum-reads': 'no' },
  );

  scenario('are lost with an entry that never commits, and so is its write', [3], async (world, { leader }) => {
    const { send } = session(world, leader);
    await send('PING');
    const mend = world.isolate(leader);
    const replies = send('ONCE t INCR n', 'ONCE t INCR n');
    const successor = await successorOf(world, leader);
    assert.deepEqual(await ask(world, successor, 'SET n 10', 'ONCE t INCR n'), ['OK', 11]);
    mend();
    for (const reply of await replies) assert.match(codeOf(reply), /^(MOVED|TIMEOUT)$/);
  });

  scenario(
    'outlast a snapshot and a restart of every node, and a leader whose clock is a day ahead',
    [3],
    async (world, group) => {
      await world.must(group.leader, 'RPUSH', 'q', 'x'.repeat(40_000), 'y');
      const lines = ['ONCE a INCR n', 'ONCE b LPOP q'];
      const first = await ask(world, group.leader, ...lines);
      for (const machine of group.machines) {
        await caughtUp(world, machine);
        await world.must(machine, 'RAFT.DEBUG', 'COMPACT');
      }
      for (const machine of group.machines) machine.kill();
      for (const machine of group.machines) machine.wallOffsetMs += 86_400_000;
      await Promise.all(group.machines.map((machine) => machine.start()));
      await group.workingLeader();
      await world.sleep(6000);
      assert.deepEqual(await ask(world, group.leader, ...lines), first);
    },
    {},
    [1],
  );

  scenario(
    'last for the retention that they were stored with, and are then freed on every node',
    [3],
    async (world, group) => {
      const { leader, machines } = group;
      await world.must(leader, 'SET', 'n', 0);
      const usedBytes = leader.replica.state.keyspace.usedBytes;
      const startMs = world.scheduler.nowMs;
      await world.must(leader, 'ONCE', 't', 'INCR', 'n');
      for (const machine of machines) await world.must(machine, 'CONFIG', 'SET', 'once-retention', 1);
      await world.sleep(startMs + 1980 - world.scheduler.nowMs);
      assert.equal(await world.call(leader, 'ONCE', 't', 'INCR', 'n'), 1);
      await world.until(() => machines.every((machine) => tokensOf(machine) === 0), 'a token stays', 500);
      for (const { replica } of machines) assert.equal(replica.state.keyspace.usedBytes, usedBytes);
      const { lastIndex } = leader.replica.core.log;
      await world.sleep(6000);
      assert.equal(leader.replica.core.log.lastIndex, lastIndex, 'an idle group goes on logging');
      assert.equal(await world.call(leader, 'ONCE', 't', 'INCR', 'n'), 2);
    },
    { 'once-retention': '2000' },
    [1],
  );

  scenario(
    'end although the leader keeps changing',
    [3],
    async (world, group) => {
      await world.must(group.leader, 'ONCE', 't', 'INCR', 'n');
      for (let i = 0; i < 4; i++) {
        const { leader } = group;
        await world.sleep(6000);
        leader.kill();
        await successorOf(world, leader);
        await leader.start();
      }
      assert.equal(tokensOf(group.leader), 0);
    },
    { 'once-retention': '15000' },
    [1],
  );

  alone(
    'are no keys, and no flush or swap touches them',
    async (world, { leader }) => {
      const heard = await listen(world, leader, 'PSUBSCRIBE', '__keyevent@*');
      assert.deepEqual(await ask(world, leader, 'ONCE t INCR {b}n', 'DEL {b}n'), [1, 1]);
      const listings = [
        'DBSIZE',
        'KEYS *',
        'SCAN 0',
        'RANDOMKEY',
        'CLUSTER COUNTKEYSINSLOT 3300',
        'INFO keyspace',
        'DEBUG DIGEST',
      ];
      assert.deepEqual(await ask(world, leader, ...listings), [
        0,
        [],
        ['0', []],
        null,
        0,
        '# Keyspace\r\n',
        '0'.repeat(40),
      ]);
      assert.deepEqual(
        heard.map((line) => line.split(':')[1]),
        ['new {b}n', 'incrby {b}n', 'del {b}n'],
      );
      await ask(world, leader, 'SET k v', 'SWAPDB 0 1', 'SET k v', 'FLUSHDB', 'FLUSHALL');
      assert.deepEqual(await ask(world, leader, 'ONCE t INCR {b}n', 'DBSIZE'), [1, 0]);
    },
    { 'notify-keyspace-events': 'EAn' },
  );

  scenario(
    'are found again among enough for the lookahead, on the leader and after replay',
    [3],
    async (world, group) => {
      const forms = [(i) => `INCR n${i % 500}`, (i) => `EVAL return(${i}) 1 k${i}`, (i) => `BITOP NOT {${i}}a {${i}}b`];
      const lines = Array.from({ length: 12_000 }, (_, i) => `ONCE t${i} ${forms[i % 100 < 3 ? i % 100 : 0](i)}`);
      const { leader } = group;
      const replies = await ask(world, leader, ...lines);
      assert.deepEqual(await ask(world, leader, ...lines.slice(-1000)), replies.slice(-1000));
      leader.kill();
      assert.deepEqual(await ask(world, await successorOf(world, leader), ...lines), replies);
      assert.equal(tokensOf(group.leader), lines.length);
    },
    { 'log-max-file-size': '8mb' },
    [1],
  );

  for (const policy of ['noeviction', 'allkeys-lru', 'volatile-ttl']) {
    alone(
      `fill maxmemory under ${policy}, where new ones are refused and known ones answered`,
      async (world, { leader }) => {
        const transaction = [
          ['ONCE', 'm'],
          ['INCR', 'n'],
        ];
        assert.deepEqual(await world.transact(leader, ...transaction), ['OK', 1]);
        const lines = Array.from({ length: 400 }, (_, i) => `ONCE ${i} DEL k`);
        const replies = await ask(world, leader, ...lines);
        const kept = replies.indexOf('OOM');
        assert.ok(kept > 50 && replies.slice(kept).every((reply) => reply === 'OOM'), `${kept}`);
        assert.deepEqual([tokensOf(leader), await ask(world, leader, ...lines)], [kept + 1, replies]);
        assert.deepEqual(await world.transact(leader, ...transaction), ['OK', 1]);
        assert.match(await errorOf(world.transact(leader, ['ONCE', 'new'], ['DEL', 'k'])), /^EXECABORT .* OOM /);
        await world.must(leader, 'CONFIG', 'SET', 'maxmemory', 0);
        assert.deepEqual(await ask(world, leader, 'SET k v', lines.at(-1)), ['OK', 1]);
      },
      { maxmemory: '10000', 'maxmemory-policy': policy },
    );
  }

  alone("give no user another's reply, and leave the inner command to its rights", async (world, { leader }) => {
    const as = async (name, ...lines) =>
      (await session(world, leader).send(`AUTH ${name} pw`, ...lines)).slice(1).map((reply) => reply?.error ?? reply);
    for (const rules of ['ann ~* +@all', 'bob ~{a}open +once +eval +incr +get', 'eve ~* +@all -once'])
      await world.must(leader, 'ACL', 'SETUSER', ...rules.replace(' ', ' on >pw ').split(' '));
    const peek = "ONCE t EVAL return(redis.call('get','{a}secret')) 1 {a}open";
    assert.deepEqual(await as('ann', 'SET {a}secret 42', peek, peek, 'ONCE u GETDEL {a}secret'), [
      'OK',
      '42',
      '42',
      '42',
    ]);
    assert.deepEqual(await as('bob', peek, 'ONCE u GETDEL {a}secret', 'ONCE v INCR {a}secret', 'ONCE v INCR {a}open'), [
      'ERR The token was used by another user',
      "NOPERM this user has no permissions to run the 'getdel' command",
      'NOPERM this user has no permissions to access one of the keys used as arguments',
      1,
    ]);
    assert.deepEqual(
      (await world.call(leader, 'ACL', 'LOG')).map((entry) => entry[7]),
      ['{a}secret', 'getdel'],
    );
    assert.deepEqual(await as('eve', 'ONCE w INCR n'), [
      "NOPERM this user has no permissions to run the 'once' command",
    ]);
    assert.match(await world.call(leader, 'ACL', 'DRYRUN', 'bob', 'ONCE', 't', 'INCR', 'k'), /access the 'k' key/);
    await world.must(leader, 'ACL', 'SETUSER', 'ann', '-getdel');
    assert.match((await as('ann', 'ONCE u GETDEL {a}secret'))[0], /^NOPERM/);
  });

  alone(
    "give a limited default user no reply that the cluster's password has read",
    async (world, { leader }) => {
      const peek = "ONCE t EVAL return(redis.call('get','{a}secret')) 1 {a}open";
      const as = async (password, ...lines) => (await session(world, leader).send(`AUTH ${password}`, ...lines)).at(-1);
      assert.equal(await as('cluster-pw', 'SET {a}secret 42', 'ACL SETUSER default resetpass >pw'), 'OK');
      assert.deepEqual([await as('cluster-pw', peek), await as('pw', peek)], ['42', '42']);
      assert.equal(await as('cluster-pw', 'ACL SETUSER default resetkeys ~{a}open'), 'OK');
      assert.deepEqual(await as('pw', peek), { error: 'ERR The token was used by another user' });
      assert.equal(await as('cluster-pw', peek), '42');
    },
    { 'cluster-password': 'cluster-pw' },
  );

  scenario(
    'mean the same in another database, through any port and node',
    [3],
    async (world, { leader, followers: [follower] }) => {
      const lines = ['SELECT 1', 'ONCE a INCR n', 'MULTI', 'ONCE b', 'INCR n', 'SELECT 2', 'INCR n', 'EXEC', 'GET n'];
      for (const machine of [follower.standalone, leader, leader.standalone]) {
        const replies = await ask(world, machine, ...lines);
        assert.deepEqual([replies[1], ...replies.slice(-2)], [1, ['OK', 2, 'OK', 1], '1']);
      }
    },
    { ...ONE_GROUP, 'standalone-port': 'yes' },
    [1],
  );

  for (const option of ['follower-proxy', 'standalone-port']) {
    scenario(
      `are the same through ${option}`,
      [3],
      async (world, { leader, followers }) => {
        const lines = [
          'ONCE a INCR n',
          'ONCE b BLPOP q 0',
          'MULTI',
          'ONCE c',
          'INCR n',
          'INCR m',
          'EXEC',
          'ONCE d FLUSHDB',
        ];
        await world.must(leader, 'RPUSH', 'q', 'x');
        for (const machine of [...followers, leader]) {
          const replies = await ask(world, option === 'follower-proxy' ? machine : machine.standalone, ...lines);
          assert.deepEqual(replies, [1, ['q', 'x'], 'OK', 'QUEUED', 'QUEUED', 'QUEUED', ['OK', 2, 1], 'OK']);
        }
        assert.equal((await infoOf(world, leader)).shardraft_once_repeats, 8);
      },
      { ...ONE_GROUP, [option]: 'yes' },
      [1],
    );
  }
});
