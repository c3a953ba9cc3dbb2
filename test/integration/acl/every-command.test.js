import assert from 'node:assert/strict';
import { allCommands } from '#src/handlers/all-commands.js';
import { WIRE_VERSION } from '#src/net/wire-version.js';
import { requests, transcript, useNodes } from '../../support/nodes/in-process.js';
import { exchange } from '../../support/nodes/processes.js';

const BEFORE_AUTH = ['auth', 'hello', 'quit', 'reset'];
const containers = new Set(
  allCommands.all.filter(({ name }) => name.includes('|')).map(({ name }) => name.split('|')[0]),
);
const commands = allCommands.all.filter(({ name, arity }) => !containers.has(name) || arity === -1);

/** The shortest request for the command. One between nodes has the right version and a wrong password. */
function requestFor({ name, arity, forPeers }) {
  const words = [...name.split('|'), ...(forPeers ? [WIRE_VERSION, 'guess'] : [])];
  while (words.length < Math.max(Math.abs(arity), name === 'debug|digest-value' ? 3 : 0)) words.push('1');
  return words;
}

describe('every command in the table', () => {
  const nodes = useNodes({ shared: true });
  let node;
  let admin;

  before(async () => {
    [node] = await nodes().group(1, { sharding: 'yes' });
    admin = nodes().connect(node);
    await admin.call('CONFIG', 'SET', 'requirepass', 'for-clients', 'cluster-password', 'for-nodes');
  });

  async function servedAfter(login, refusal) {
    const served = [];
    for (const command of commands) {
      const replies = await transcript(node, ...login, requestFor(command));
      const expected = command.forPeers ? /^-WRONGPASS / : refusal;
      if (!expected.test(replies.slice(login.length * '+OK\r\n'.length))) served.push(command.name);
    }
    return served.sort();
  }

  it('needs the password, but for four', async () => {
    assert.ok(commands.length > 350);
    assert.deepEqual(await servedAfter([], /^-(NOAUTH|EXECABORT .* NOAUTH) Authentication required/), BEFORE_AUTH);
  });

  it('is refused to a user without rights, but for those four', async () => {
    await admin.call('ACL', 'SETUSER', 'idle', 'on', '>pw', 'allkeys', 'allchannels');
    assert.deepEqual(await servedAfter(['AUTH idle pw'], /^-(NOPERM|EXECABORT .* NOPERM) /), BEFORE_AUTH);
  });

  it('is refused to a user who has all others', async () => {
    for (const command of commands.filter(({ name, forPeers }) => !forPeers && !BEFORE_AUTH.includes(name))) {
      await admin.call('ACL', 'SETUSER', 'most', 'reset', 'on', '>pw', '~*', '&*', '+@all', `-${command.name}`);
      assert.match(await transcript(node, 'AUTH most pw', requestFor(command)), /^\+OK\r\n-.*NOPERM /, command.name);
    }
  });

  it('is refused to a user without its keys', async () => {
    await admin.call('ACL', 'SETUSER', 'keyless', 'on', '>pw', '~other', '+@all');
    const plain = ({ keys, forPeers }) =>
      !forPeers && keys?.some(({ search, flags }) => !search && !flags.includes('not_key'));
    const withKeys = commands.filter(plain);
    assert.ok(withKeys.length > 150);
    for (const command of withKeys.filter(({ keys }) => keys.every(({ search }) => search?.kind !== 'counted')))
      assert.match(await transcript(node, 'AUTH keyless pw', requestFor(command)), /-NOPERM .* keys /, command.name);
    for (const request of [
      'ZUNIONSTORE other 1 k',
      'EVAL 1 1 k',
      'XREAD STREAMS k 0',
      'MIGRATE 127.0.0.1 1  0 1 SLOTS 1',
    ])
      assert.match(await transcript(node, 'AUTH keyless pw', request), /-NOPERM .* keys /, request);
  });

  it("needs the cluster's credentials if it imports keys", async () => {
    const request = requestFor(commands.find(({ name }) => name === 'raft.import'));
    assert.match(await transcript(node, 'AUTH for-clients', request), /-NOPERM .* cluster's credentials/);
    assert.doesNotMatch(await transcript(node, 'AUTH for-nodes', request), /NOPERM|NOAUTH|WRONGPASS/);
  });

  it('is held to small sizes before the password', async () => {
    assert.equal(await exchange(node, '*11\r\n'), '-ERR Protocol error: unauthenticated multibulk length\r\n');
    assert.equal(await exchange(node, '*1\r\n$16385\r\n'), '-ERR Protocol error: unauthenticated bulk length\r\n');
    const long = 'x'.repeat(20_000);
    const replies = await exchange(node, requests('AUTH for-clients', ['SET', 'k', long], 'STRLEN k', 'QUIT'));
    assert.equal(replies, '+OK\r\n+OK\r\n:20000\r\n+OK\r\n');
  });

  it('leaves no password in the log', async () => {
    await transcript(node, 'AUTH wrong-guess', 'HELLO 3 AUTH default wrong-guess');
    assert.doesNotMatch(node.log + JSON.stringify(await admin.call('ACL', 'LOG')), /for-clients|for-nodes|guess/);
  });
});
