// The subcommands that change users and libraries in every group. Each test begins where the last one ended.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { hashOf } from '#src/acl/rules.js';
import { CLI_PATH } from '#src/local/launch.js';
import { fails, interrupted, json, run, succeeds } from '../../support/clients/cluster-cli.js';
import { useNodes } from '../../support/nodes/in-process.js';
import { callOnce } from '../../support/nodes/processes.js';

const OPTIONS = { sharding: 'yes', 'cluster-user': 'peers', 'cluster-password': 'for-nodes' };
const AS_CLUSTER = ['--user', 'peers', '--password', 'for-nodes'];
const digestOf = (password) => hashOf(Buffer.from(password));
const library = (result) => `#!lua name=lib\nredis.register_function('f', function() return ${result} end)`;

describe('shardraft cluster, for users and libraries', () => {
  const nodes = useNodes({ shared: true });
  let a, b, empty, all;

  const call = (node, ...command) => callOnce(node, command, { auth: { user: 'peers', password: 'for-nodes' } });
  const each = (...command) => Promise.all(all.map((node) => call(node, ...command)));
  const linesOf = async (name) =>
    (await each('ACL', 'LIST')).map((lines) => lines.find((line) => line.startsWith(`user ${name} `)));
  const everywhere = (value) => all.map(() => value);

  function fileWith(code) {
    const path = `${a.dir}.lua`;
    writeFileSync(path, code);
    return path;
  }

  before(async () => {
    all = await Promise.all([1, 2, 3].map(() => nodes().start(OPTIONS)));
    [a, b, empty] = all;
    await succeeds('create', a, b, '--group-size', 1);
    await succeeds('add-group', a, empty);
  });

  it('sets a user, through interruptions, and shows no password', async () => {
    const args = ['set-user', a, 'app', 'on', '>first-secret', '~app:*', '+@all', '-@dangerous', '(+get ~shared:*)'];
    const output = await interrupted(1, ...args);
    const { steps } = await json(...args);
    assert.equal(new Set(steps.map(({ group }) => group)).size, 3);
    const line = `user app on #${digestOf('first-secret')} ~app:* resetchannels +@all -@dangerous (~shared:* resetchannels -@all +get)`;
    assert.deepEqual(await linesOf('app'), everywhere(line));
    const seen = [output, JSON.stringify(steps), ...all.map(({ log }) => log)].join();
    assert.doesNotMatch(seen, new RegExp(`first-secret|${digestOf('first-secret')}`));
  });

  it('takes rules from standard input, and removes a password twice with a warning', async () => {
    const running = promisify(execFile)(process.execPath, [CLI_PATH, 'cluster', 'set-user', b.addr, 'app', '--stdin']);
    running.child.stdin.end('>second secret\n<first-secret\n');
    assert.doesNotMatch((await running).stdout, /Warning/);
    assert.match(
      await succeeds('set-user', a, 'app', '<first-secret'),
      /Warning: no group has the password that rule 1/,
    );
    for (const line of await linesOf('app')) assert.deepEqual(line.match(/#\w+/g), [`#${digestOf('second secret')}`]);
  });

  it('names a wrong rule by its place, and changes nothing', async () => {
    const { code, stdout, stderr } = await run(['set-user', a, 'other', 'on', 'bare-secret']);
    assert.deepEqual([code, stdout, stderr], [1, '', 'shardraft: rule 2 is wrong: Syntax error\n']);
    await fails(/lacks its closing bracket/, 'set-user', a, 'other', '(+get');
    assert.deepEqual(await linesOf('other'), everywhere(undefined));
  });

  it('loads, replaces and deletes a library', async () => {
    for (const result of [1, 2, 2]) {
      await succeeds('load-library', b, fileWith(library(result)));
      assert.deepEqual(await each('FCALL', 'f', 0), everywhere(result));
    }
    await fails(/failed in 3 of 3 groups.*Error compiling/, 'load-library', a, fileWith('#!lua name=lib\n('));
    await fails(/cannot load .*Missing library metadata/, 'load-library', a, fileWith('return 1'));
    await fails(/cannot load .*ENOENT/, 'load-library', a, `${a.dir}.missing`);
    await call(a, 'FUNCTION', 'DELETE', 'lib');
    await succeeds('delete-library', a, 'lib');
    assert.deepEqual(await each('FUNCTION', 'LIST'), everywhere([]));
  });

  it('changes the groups that are up, and names the one that is not', async () => {
    await b.halt();
    await fails(
      /failed in 1 of 3 groups, and any others have the change; group \w{8}: no progress/,
      'delete-user',
      a,
      'app',
      '--timeout',
      10,
    );
    await b.start();
    await succeeds('check', a, '--wait');
    assert.deepEqual((await linesOf('app')).map(Boolean), [false, true, false]);
    await succeeds('delete-user', a, 'app');
    assert.deepEqual(await linesOf('app'), everywhere(undefined));
    await fails(/default user cannot be deleted/, 'delete-user', a, 'default');
    await fails(/could not finish deleting itself/, 'delete-user', a, 'peers', AS_CLUSTER);
  });

  it('changes the groups that let the caller in, and names the one that does not', async () => {
    const asAdmin = ['--user', 'admin', '--password', 'pw'];
    await succeeds('set-user', a, 'admin', 'on', '>pw', '~*', '+@all');
    await call(b, 'ACL', 'SETUSER', 'admin', '-acl');
    await call(empty, 'ACL', 'DELUSER', 'admin');
    await fails(/failed in 2 of 3 groups.*NOPERM/, 'set-user', a, 'app', 'on', asAdmin);
    assert.deepEqual((await linesOf('app')).map(Boolean), [true, false, false]);
    await fails(/failed in 1 of 3 groups.*WRONGPASS/, 'load-library', a, fileWith(library(3)), asAdmin);
    assert.equal(await call(b, 'FCALL', 'f', 0), 3);
    await succeeds('delete-library', a, 'lib');
    for (const name of ['app', 'admin']) await succeeds('delete-user', a, name);
  });

  it("changes the caller's own password, also when some groups have the new one", async () => {
    await succeeds('set-user', a, 'default', '>one');
    await call(b, 'ACL', 'SETUSER', 'default', 'resetpass', '>two');
    await succeeds('set-user', a, 'default', 'resetpass', '>two', '--password', 'one');
    assert.deepEqual(await linesOf('default'), everywhere(`user default on #${digestOf('two')} ~* &* +@all`));
  });

  it('makes every group equal to one, through nodes with cluster-proxy', async () => {
    await call(a, 'ACL', 'SETUSER', 'kept', 'on');
    await call(b, 'ACL', 'SETUSER', 'stray', 'on');
    await call(empty, 'FUNCTION', 'LOAD', library(1));
    await each('CONFIG', 'SET', 'cluster-proxy', 'yes');
    await succeeds('copy-definitions', a, AS_CLUSTER);
    assert.deepEqual(await each('ACL', 'USERS'), everywhere(['default', 'kept']));
    assert.deepEqual(
      (await json('check', a, AS_CLUSTER)).warnings.filter((text) => /differ/.test(text)),
      [],
    );
  });

  it('gives a new group the scripts, and takes away what it had of its own', async () => {
    const sha = await call(a, 'SCRIPT', 'LOAD', 'return 7');
    const added = await nodes().start(OPTIONS);
    await call(
      added,
      'FUNCTION',
      'RESTORE',
      await callOnce(a, ['FUNCTION', 'DUMP'], { buffers: true, auth: { password: 'two' } }),
    );
    await call(added, 'ACL', 'SETUSER', 'revoked', 'on', '>old', '+@all');
    await succeeds('add-group', empty, added, AS_CLUSTER);
    assert.deepEqual(await call(added, 'ACL', 'LIST'), await call(a, 'ACL', 'LIST'));
    assert.equal(await call(added, 'EVALSHA', sha, 0), 7);

    // As if the change had come between the copy and the link, and that run had been interrupted.
    await nodes()
      .connect(added, { auth: { password: 'two' } })
      .pipeline([['ASKING'], ['ACL', 'SETUSER', 'default', '>one']]);
    assert.match(await succeeds('add-group', a, added, AS_CLUSTER), /The new group differed from group/);
    assert.deepEqual(await call(added, 'ACL', 'LIST'), await call(a, 'ACL', 'LIST'));
  });
});

describe('shardraft cluster, for a default user that requirepass may hide', () => {
  const nodes = useNodes();
  const call = (node, ...command) => callOnce(node, command, { auth: { user: 'peers', password: 'for-nodes' } });

  /** What the node's group keeps, whatever the node's option was. */
  async function storedDefault(node) {
    await call(node, 'CONFIG', 'SET', 'requirepass', '');
    return (await call(node, 'ACL', 'LIST')).find((line) => line.startsWith('user default '));
  }

  async function clusterWith(options, rules) {
    const node = await nodes().start({ ...OPTIONS, ...options });
    await succeeds('create', node, '--group-size', 1, AS_CLUSTER);
    await call(node, 'ACL', 'SETUSER', 'default', ...rules);
    return node;
  }

  for (const [title, rules, options] of [
    ['has no password', ['resetpass'], {}],
    ['has no password, to a node with requirepass', ['resetpass'], { requirepass: 'pw' }],
    ["has the new node's requirepass as a password", ['>other', '>pw'], { requirepass: 'pw' }],
    ['is limited and needs no password, to a node with requirepass', ['-flushall'], { requirepass: 'pw' }],
  ]) {
    it(`copies one that ${title}`, async () => {
      const [first, added] = await Promise.all([clusterWith({}, rules), nodes().start({ ...OPTIONS, ...options })]);
      assert.doesNotMatch(await succeeds('add-group', first, added, AS_CLUSTER), /differed/);
      assert.equal(await storedDefault(added), await storedDefault(first));
    });
  }

  it('removes a password that is requirepass too, also twice, and warns that it still works', async () => {
    const node = await clusterWith({ requirepass: 'pw' }, ['>pw', '>other']);
    for (const _ of [1, 2])
      assert.match(await succeeds('set-user', node, 'default', '<pw', AS_CLUSTER), /is a node's requirepass/);
    assert.equal(await storedDefault(node), `user default on #${digestOf('other')} ~* &* +@all`);
  });
});
