import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Config } from '#config/config.js';
import { fieldsOf } from '#src/net/client.js';
import { Authority } from '../../support/nodes/certificates.js';
import { requests, transcript, useNodes } from '../../support/nodes/in-process.js';
import { callOnce, exchange, formGroup, freePort, Sandbox, waitFor } from '../../support/nodes/processes.js';
import { namedNode, portOf, sentinelOf, sentinelOptions } from '../../support/nodes/sentinels.js';
import { connectRaw, startStandalone } from '../../support/redis/reference-redis.js';
import { programOf, REDIS } from '../../support/redis/servers.js';
import { requireReferenceRedis, requireTools } from '../../support/runner/requirements.js';

/** Each reply as one line. */
const linesOf = async (address, ...commands) => (await transcript(address, ...commands)).split('\r\n').slice(0, -1);

describe('sentinel-port', () => {
  const nodes = useNodes({ shared: true });
  let group, node, sentinel;

  async function startAlone(options) {
    const alone = await nodes().start({ ...(await sentinelOptions()), ...options });
    await callOnce(alone, ['RAFT.CLUSTER', 'INIT'], {
      tls: alone.tls,
      auth: options.requirepass && { password: options.requirepass },
    });
    return alone;
  }

  before(async () => {
    const start = async () => nodes().start(await sentinelOptions('sentinel-replica-port'));
    group = [await start(), await start()];
    await formGroup(group);
    [node] = group;
    sentinel = sentinelOf(node);
    await namedNode(node, group);
    await waitFor(async () => (await callOnce(sentinel, ['SENTINEL', 'REPLICAS', 'mymaster']))[0].includes('ok'));
  });

  describe("beside Redis's Sentinel", () => {
    let sandbox, theirs;

    before(async function () {
      requireReferenceRedis(this, { server: REDIS });
      sandbox = new Sandbox();
      const master = await startStandalone(sandbox, ['--repl-diskless-sync-delay', 0]);
      const replica = await startStandalone(sandbox, ['--replicaof', master.host, master.port]);
      await waitFor(async () => (await callOnce(replica, ['ROLE'])).includes('connected'));
      const [port, otherPort] = [await freePort(), await freePort()];
      for (const each of [port, otherPort]) {
        const file = join(sandbox.dir, `${each}.conf`);
        writeFileSync(
          file,
          `bind 127.0.0.1\nport ${each}\nsentinel monitor mymaster ${master.host} ${master.port} 2\n`,
        );
        sandbox.spawn(programOf(REDIS), [file, '--sentinel']);
      }
      theirs = { host: '127.0.0.1', port };
      const lists = (what, word) => async () =>
        (await callOnce(theirs, ['SENTINEL', what, 'mymaster']))[0]?.includes(word);
      await waitFor(lists('REPLICAS', 'ok'));
      await waitFor(lists('SENTINELS', 'sentinel'));
    });

    after(() => sandbox?.close());

    /** Versions, ids, ports and times differ. The counts of arrays and maps stay. */
    const shapeOf = (reply) =>
      reply
        .replace(/\$\d+\r\n/g, '$')
        .replace(/[0-9a-f]{40}|(?<=\$)8\.\d+\.\d+/g, 'id')
        .replace(/([$:])\d+\r/g, '$10\r');

    for (const protocol of [2, 3]) {
      it(`gives the same replies in RESP${protocol}, but for ids, ports and times`, async () => {
        const named = ['GET-MASTER-ADDR-BY-NAME', 'MASTER', 'REPLICAS', 'SLAVES', 'SENTINELS', 'CKQUORUM'];
        const commands = [
          `HELLO ${protocol}`,
          ...named.flatMap((word) =>
            ['mymaster', 'MYMASTER', 'mymaster more'].map((rest) => `SENTINEL ${word} ${rest}`),
          ),
          ...['SENTINEL MASTERS', 'SENTINEL MYID', 'SENTINEL PENDING-SCRIPTS', 'SENTINEL', 'SENTINEL NONE'],
          ...['ROLE', 'PING', 'INFO replication', 'CLIENT SETNAME app', 'CLIENT GETNAME', 'CLIENT SETINFO LIB-NAME x'],
          ...[
            'GET k',
            'SET k v',
            'SELECT 0',
            'EVAL 1 0',
            'CONFIG GET port',
            'CLUSTER INFO',
            'RAFT.HELLO 1 x',
            'ACL WHOAMI',
          ],
          ...['COMMAND INFO get', 'SUBSCRIBE +switch-master', 'PSUBSCRIBE *', 'PING', 'UNSUBSCRIBE', 'PUNSUBSCRIBE'],
        ];
        const ask = async (address) => {
          const replies = await (await connectRaw(sandbox, address))(commands.map((command) => command.split(' ')));
          return replies.map((reply, i) => `${commands[i]}: ${shapeOf(reply)}`);
        };
        assert.deepEqual(await ask(sentinel), await ask(theirs));
      });
    }

    it('has its sections of INFO, and knows each of its subcommands', async () => {
      const describe = async (address) => {
        const [info, own] = [await callOnce(address, ['INFO']), await callOnce(address, ['INFO', 'sentinel'])];
        const words = await callOnce(address, ['COMMAND', 'LIST', 'FILTERBY', 'PATTERN', 'sentinel*']);
        return [info.match(/^# \w+/gm), fieldsOf(info).redis_mode, own.replace(/:\d{4,5},/, ','), words.sort()];
      };
      assert.deepEqual(await describe(sentinel), await describe(theirs));
    });
  });

  it('gives the ids by which the nodes are known elsewhere', async () => {
    const master = await callOnce(sentinel, ['SENTINEL', 'MASTER', 'mymaster']);
    const named = await namedNode(node, group);
    assert.equal(master[master.indexOf('runid') + 1], (await named.info('server')).run_id);
    assert.equal(await callOnce(sentinel, ['SENTINEL', 'MYID']), await node.call('CLUSTER', 'MYID'));
    const [other] = await callOnce(sentinel, ['SENTINEL', 'SENTINELS', 'mymaster']);
    const { host, port } = sentinelOf(group[1]);
    assert.deepEqual(other.slice(0, 6), [
      'name',
      await group[1].call('CLUSTER', 'MYID'),
      'ip',
      host,
      'port',
      `${port}`,
    ]);
  });

  it('refuses what would administer a Sentinel, and says what to do instead', async () => {
    const refused = {
      'SENTINEL MONITOR other 127.0.0.1 1 2': /sentinel-master-name/,
      'SENTINEL REMOVE mymaster': /without sentinel-port/,
      'SENTINEL SET mymaster quorum 1': /raft.election-timeout/,
      'SENTINEL RESET *': /remove-node/,
      'SENTINEL FAILOVER mymaster': /CLUSTER FAILOVER/,
      'SENTINEL CONFIG GET *': /CONFIG GET .* on the cluster port/,
      'SENTINEL FLUSHCONFIG': /CONFIG REWRITE/,
      'SHUTDOWN NOW': /send it to the cluster port/,
      'ACL SETUSER default off': /send it to the cluster port/,
      'CLIENT PAUSE 100000': /send it to the cluster port/,
      'PUBLISH +switch-master forged': /send it to the cluster port/,
    };
    for (const [command, advice] of Object.entries(refused)) {
      const [line] = await linesOf(sentinel, command);
      assert.match(line, /^-ERR /);
      assert.match(line, advice);
    }
    assert.deepEqual(await linesOf(node, 'SENTINEL MASTERS'), ['-ERR SENTINEL is answered only on sentinel-port']);
  });

  it('shares no channel with the other ports', async () => {
    const socket = (await nodes().socket(sentinel)).setEncoding('latin1');
    let heard = '';
    socket.on('data', (text) => (heard += text)).write(requests('SUBSCRIBE +switch-master'));
    await waitFor(() => heard.includes(':1'));
    for (const address of [node, portOf(node, 'standalone-port')])
      assert.equal(await callOnce(address, ['PUBLISH', '+switch-master', 'forged']), 0);
    socket.write(requests('PING'));
    await waitFor(() => heard.includes('pong'));
    assert.doesNotMatch(heard, /forged/);
  });

  it('lists sentinel-replica-port, which calls itself a replica of the named node and serves the keys', async () => {
    const named = await namedNode(node, group);
    const other = group.find((each) => each !== named);
    const replica = portOf(other, 'sentinel-replica-port');
    assert.equal(
      (await callOnce(sentinel, ['SENTINEL', 'REPLICAS', 'mymaster']))[0][1],
      `${replica.host}:${replica.port}`,
    );
    await namedNode(other, group);
    const [role, info, hello, , value] = await nodes()
      .connect(replica)
      .pipeline([['ROLE'], ['INFO', 'replication'], ['HELLO'], ['SET', 'k', 'v'], ['GET', 'k']]);
    assert.deepEqual(role.slice(0, 4), ['slave', named.host, named.options['standalone-port'], 'connected']);
    assert.deepEqual([fieldsOf(info).role, hello[hello.indexOf('role') + 1], value], ['slave', 'replica', 'v']);
    assert.equal((await callOnce(portOf(other, 'standalone-port'), ['ROLE']))[0], 'master');
  });

  it('goes by sentinel-master-name and by the announced host', async () => {
    const alone = await startAlone({ 'sentinel-master-name': 'cache', 'cluster-announce-ip': 'localhost' });
    const ask = (name) => callOnce(sentinelOf(alone), ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name]);
    assert.deepEqual(await ask('cache'), ['localhost', `${alone.options['standalone-port']}`]);
    assert.equal(await ask('mymaster'), null);
  });

  it("asks for the cluster's passwords, and holds a user to its rules", async () => {
    const alone = await startAlone({ requirepass: 'secret', 'cluster-password': 'for-nodes' });
    for (const command of ['SENTINEL MASTERS', 'ROLE', 'PING', 'SUBSCRIBE +switch-master', 'HELLO 3'])
      assert.match(await transcript(sentinelOf(alone), command), /^-NOAUTH /, command);
    const admin = nodes().connect(alone, { auth: { password: 'secret' } });
    await admin.call(
      'ACL',
      'SETUSER',
      'app',
      'on',
      '>pw',
      '+@connection',
      '+subscribe',
      '&+switch-master',
      '-sentinel|myid',
    );
    const asApp = (command) => transcript(sentinelOf(alone), 'AUTH app pw', command);
    assert.match(await asApp('SENTINEL MASTERS'), /mymaster/);
    assert.match(await asApp('SUBSCRIBE +switch-master'), /:1\r\n$/);
    for (const command of ['SENTINEL MYID', 'SUBSCRIBE +sdown', 'INFO'])
      assert.match(await asApp(command), /-NOPERM /, command);
  });

  it('with sentinel-require-auth no, lets anyone find the master and do nothing else', async () => {
    const alone = await startAlone({ requirepass: 'secret', 'sentinel-require-auth': 'no' });
    const asStranger = (...commands) => transcript(sentinelOf(alone), ...commands);
    const found = await asStranger(
      'HELLO 3',
      'CLIENT SETNAME app',
      'PING',
      'ROLE',
      'SENTINEL MASTERS',
      'SUBSCRIBE +sdown',
    );
    assert.doesNotMatch(found, /^-/m);
    assert.match(found, new RegExp(`${alone.options['standalone-port']}`));
    for (const command of ['INFO', 'CLIENT LIST', 'COMMAND', 'SHUTDOWN', 'SENTINEL FAILOVER mymaster', 'ACL WHOAMI'])
      assert.match(await asStranger(command), /^-NOAUTH /, command);
    assert.match(await asStranger('AUTH wrong'), /^-WRONGPASS /);
    const many = await asStranger(...Array.from({ length: 65 }, (_, i) => `SUBSCRIBE ${i}`));
    assert.match(many, /:64\r\n-ERR a client that has not logged in has 64 subscriptions at most\r\n$/);
    for (const address of [alone, portOf(alone, 'standalone-port')])
      for (const command of ['PING', 'HELLO 3', 'SUBSCRIBE +sdown'])
        assert.match(await transcript(address, command), /^-NOAUTH /);
  });

  it('speaks TLS where the cluster port does, and counts towards maxclients', async function () {
    requireTools(this, 'openssl');
    const alone = await startAlone({ certificate: new Authority().issue() });
    assert.equal(await namedNode(alone, [alone], { tls: alone.tls }), alone);
    assert.doesNotMatch(await exchange(sentinelOf(alone), requests('PING')), /PONG/);
    const admin = nodes().connect(alone);
    await admin.call('CONFIG', 'SET', 'maxclients', 1);
    await assert.rejects(callOnce(sentinelOf(alone), ['PING'], { tls: alone.tls }));
    await admin.call('CONFIG', 'SET', 'maxclients', 100);
  });

  it('is refused at the start without what it needs', () => {
    const refused = [
      [{ 'sentinel-port': '26379' }, /set standalone-port too/],
      [{ 'standalone-port': '7000', 'sentinel-replica-port': '7001' }, /set sentinel-port too/],
      [{ 'standalone-port': '7000', 'sentinel-port': '7000' }, /sentinel-port needs a port of its own/],
      ...['', 'my master', 'a,b', 'x'.repeat(129)].map((name) => [{ 'sentinel-master-name': name }, /without spaces/]),
    ];
    for (const [options, message] of refused) assert.throws(() => Config.from(options), message);
  });
});
