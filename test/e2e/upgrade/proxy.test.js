// A group of the release and a group of this version forward to each other. Each test begins where the last one ended.
import assert from 'node:assert/strict';
import { slotConfigOf } from '#src/local/layout.js';
import { Sockets } from '#src/net/socket-link.js';
import { succeeds } from '../../support/clients/cluster-cli.js';
import { PushConnection } from '../../support/clients/push-connection.js';
import { callOnce, formCluster, freePort, keyInGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { RELEASE, Release } from '../../support/upgrade/release.js';

const OPTIONS = { sharding: 'yes', 'cluster-proxy': 'yes', 'cluster-password': 'for-nodes' };
const [OLD_KEY, NEW_KEY] = [keyInGroup(0, 2), keyInGroup(1, 2)];
const codeOf = (reply) => reply?.message?.split(' ')[0] ?? reply;

describe(`the proxy between ${RELEASE} and this version`, function () {
  this.bail(true);
  const sandbox = useSandbox({ shared: true });
  let old, current;

  const login = (node, password) => sandbox().connect(node, { auth: { user: 'app', password } });
  const changeOnly = (node, ...command) =>
    sandbox()
      .connect(node)
      .pipeline([['ASKING'], command]);

  before(async function () {
    const release = Release.require(this);
    const plan = (number) => sandbox().planNode({ ...OPTIONS, 'slot-config': slotConfigOf(number, 2) });
    [old, current] = [await plan(1), await plan(2)];
    current.options['standalone-port'] = await freePort();
    await Promise.all([release.start(old), current.start()]);
    await formCluster([[old], [current]]);
    await waitFor(async () => (await current.info('raft')).raft_feature_level === '2');
  });

  it('carries changes of users, their commands and their limits both ways', async () => {
    for (const [i, proxy] of [old, current].entries()) {
      await proxy.call('ACL', 'SETUSER', 'app', 'reset', 'on', `>pw${i}`, '~key:*', '+@all');
      for (const node of [old, current]) {
        const replies = await login(node, `pw${i}`).pipeline([
          ['MSET', OLD_KEY, i, NEW_KEY, i],
          ['MGET', OLD_KEY, NEW_KEY],
          ['GET', 'other'],
        ]);
        assert.deepEqual(replies.map(codeOf), ['OK', [`${i}`, `${i}`], 'NOPERM']);
      }
    }
  });

  it('sets an option on the old node from a standalone port, if its users allow it', async () => {
    const standalone = { host: current.host, port: current.options['standalone-port'] };
    const asApp = sandbox().connect(standalone, { auth: { user: 'app', password: 'pw1' } });
    assert.equal(await asApp.call('CONFIG', 'SET', 'maxmemory-samples', 7), 'OK');
    await changeOnly(old, 'ACL', 'SETUSER', 'app', '-config');
    await assert.rejects(asApp.call('CONFIG', 'SET', 'maxmemory-samples', 8), /refused it: NOPERM/);
    assert.deepEqual(await old.call('CONFIG', 'GET', 'maxmemory-samples'), ['maxmemory-samples', '7']);
    await changeOnly(old, 'ACL', 'SETUSER', 'app', '+@all');
  });

  it('serves a blocked XREAD $ both ways', async () => {
    for (const [proxy, owner, key] of [
      [old, current, `{${NEW_KEY}}s`],
      [current, old, `{${OLD_KEY}}s`],
    ]) {
      await owner.call('XADD', key, '1-0', 'f', 'v');
      const read = proxy.call('XREAD', 'BLOCK', 0, 'STREAMS', key, '$');
      await waitFor(async () => (await owner.info('clients')).blocked_clients === '1');
      await owner.call('XADD', key, '2-0', 'f', 'v');
      assert.deepEqual(await read, [[key, [['2-0', ['f', 'v']]]]]);
    }
  });

  it('never runs a command for another database on a node that has only database 0', async () => {
    const commands = [
      ['SELECT', 1],
      ['SET', OLD_KEY, 'in 1'],
      ['SET', NEW_KEY, 'in 1'],
    ];
    const replies = await sandbox()
      .connect(current)
      .pipeline([...commands, ['SELECT', 0], ['GET', OLD_KEY]]);
    assert.match(replies[1].message, /^ERR A database other than 0 needs feature level 2, and the node at \S+ has 1/);
    assert.deepEqual(replies.map(codeOf), ['OK', 'ERR', 'OK', 'OK', '1']);
  });

  it('lets nothing of the old group be cached, and refuses BCAST', async () => {
    const connection = new PushConnection({ network: new Sockets() }, current.addr);
    sandbox().defer(() => connection.close());
    const [, refusal] = await connection.send('HELLO 3 AUTH app pw1', 'CLIENT TRACKING ON BCAST');
    assert.match(refusal.error, /^ERR BCAST cannot cover the cluster, since shardgroup .* has a node of the first/);
    const replies = await connection.send('CLIENT GETREDIR', 'CLIENT TRACKING ON', `MGET ${OLD_KEY} ${NEW_KEY}`);
    assert.deepEqual(replies, [-1, 'OK', ['1', '1']]);
    assert.deepEqual(await connection.invalidations(), [[OLD_KEY]]);
  });

  it('lets set-user change both', async () => {
    await succeeds('set-user', old, 'app', 'resetpass', '>both');
    for (const node of [old, current]) assert.equal(await login(node, 'both').call('ACL', 'WHOAMI'), 'app');
  });

  it('judges only the name while one end is old, and the password once neither is', async () => {
    await changeOnly(old, 'ACL', 'SETUSER', 'app', '>only-old');
    await changeOnly(current, 'ACL', 'SETUSER', 'app', '>only-new');
    const [earlier, stray] = [login(current, 'both'), login(current, 'only-new')];
    assert.equal(await login(old, 'only-old').call('GET', NEW_KEY), '1');
    assert.deepEqual([await earlier.call('GET', OLD_KEY), await stray.call('GET', OLD_KEY)], ['1', '1']);

    await old.stop();
    await old.start();
    assert.equal(await earlier.call('GET', OLD_KEY), '1');
    await assert.rejects(stray.call('GET', OLD_KEY), /NOAUTH Shardgroup/);
    await assert.rejects(login(old, 'only-old').call('GET', NEW_KEY), /NOAUTH Shardgroup/);
  });
});

describe(`an upgrade from ${RELEASE} of proxies that differ in requirepass`, () => {
  const sandbox = useSandbox();

  it('keeps serving the password that was given to default in every group, and no other', async function () {
    const release = Release.require(this);
    const plan = (number) => sandbox().planNode({ ...OPTIONS, 'slot-config': slotConfigOf(number, 2) });
    const [a, b] = [await plan(1), await plan(2)];
    const call = (node, password, ...command) => callOnce(node, command, { auth: { password } }).catch(codeOf);
    const readAcross = () => Promise.all([call(a, 'of-a', 'GET', NEW_KEY), call(b, 'of-b', 'GET', OLD_KEY)]);
    await Promise.all([release.start(a), release.start(b)]);
    await formCluster([[a], [b]]);
    a.options = { ...a.options, requirepass: 'of-a' };
    b.options = { ...b.options, requirepass: 'of-b' };
    for (const node of [a, b]) await node.call('CONFIG', 'SET', 'requirepass', node.options.requirepass);
    await call(a, 'of-a', 'MSET', OLD_KEY, 'in a', NEW_KEY, 'in b');
    assert.deepEqual(await readAcross(), ['in b', 'in a']);

    assert.equal(await call(a, 'of-a', 'ACL', 'SETUSER', 'default', '>of-a'), 'OK');
    for (const node of [a, b]) {
      await node.stop();
      await node.start();
    }
    assert.deepEqual(await readAcross(), ['in b', 'NOAUTH']);

    await succeeds('set-user', a, 'default', '>of-b', '--password', 'of-a');
    assert.deepEqual(await readAcross(), ['in b', 'in a']);
  });
});
