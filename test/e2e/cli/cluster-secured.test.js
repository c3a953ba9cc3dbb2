import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { run } from '../../support/clients/cluster-cli.js';
import { Authority } from '../../support/nodes/certificates.js';
import { useNodes } from '../../support/nodes/in-process.js';
import { callOnce } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const PASSWORDS = { default: 'clients-secret', peers: 'nodes-secret', ops: 'operators-secret', guess: 'wrong-secret' };
const digestOf = (password) => createHash('sha256').update(password).digest('hex');

describe('shardraft cluster with passwords, users and TLS', () => {
  const nodes = useNodes({ shared: true });
  let certificate, a, b, spare;

  async function outputOf(args, password, expectedCode) {
    const { code, stdout, stderr } = await run(args, { env: { SHARDRAFT_PASSWORD: password } });
    const output = stdout + stderr;
    assert.equal(code, expectedCode, output);
    for (const secret of [...Object.values(PASSWORDS).flatMap((each) => [each, digestOf(each)]), 'PRIVATE KEY'])
      assert.ok(!output.includes(secret), output);
    return output;
  }
  const as = (user, args, code = 0) => outputOf([args, certificate.cliArgs, '--user', user], PASSWORDS[user], code);
  const call = (node, ...command) =>
    callOnce(node, command, { tls: node.tls, auth: { user: 'peers', password: PASSWORDS.peers } });

  before(async function () {
    requireTools(this, 'openssl');
    certificate = new Authority().issue();
    const secrets = { requirepass: PASSWORDS.default, 'cluster-user': 'peers', 'cluster-password': PASSWORDS.peers };
    const start = () => nodes().start({ certificate, sharding: 'yes', ...secrets });
    [a, b, spare] = await Promise.all([start(), start(), start()]);
    await as('default', ['create', a, '--group-size', 1]);
    await call(a, 'ACL', 'SETUSER', 'ops', 'on', `>${PASSWORDS.ops}`, '+@all');
    await call(a, 'ACL', 'SETUSER', 'default', '-@dangerous');
  });

  it('names what is missing or wrong', async () => {
    const { cliArgs } = certificate;
    const cases = [
      [outputOf(['status', a], PASSWORDS.default, 1), /may want --tls/],
      [outputOf(['status', a, '--tls'], PASSWORDS.default, 1), /check --cacert/],
      [outputOf(['status', a, cliArgs.slice(0, 3)], PASSWORDS.default, 1), /--cert/],
      [outputOf(['status', a, cliArgs], '', 1), /NOAUTH.*SHARDRAFT_PASSWORD/],
      [as('guess', ['status', a], 1), /WRONGPASS/],
      [as('default', ['status', a], 1), /NOPERM/],
      [as('ops', ['add-node', a, spare], 1), /WRONGPASS.*An empty node knows only/],
    ];
    await Promise.all(cases.map(async ([output, cause]) => assert.match(await output, cause)));
  });

  it("gives a new group the users, but not a node's requirepass for good", async () => {
    assert.match(await as('peers', ['add-group', a, b, '--json']), /Copy user default, user ops to the new group/);
    assert.deepEqual(await call(b, 'ACL', 'LIST'), await call(a, 'ACL', 'LIST'));
    await call(b, 'CONFIG', 'SET', 'requirepass', 'another');
    assert.ok(!`${await call(b, 'ACL', 'LIST')}`.includes(digestOf(PASSWORDS.default)));
    assert.match(await as('ops', ['check', a]), /Warning: groups \w+ and \w+ differ in user default$/m);
  });

  it('moves slots, fails over and removes as a user', async () => {
    await as('peers', ['add-node', b, spare]);
    assert.match(await as('ops', ['rebalance', a]), /differ in user default.*Move 8,192 slots/s);
    await as('ops', ['failover', spare]);
    await as('ops', ['remove-node', a, b]);
    assert.match(await call(spare, 'CLUSTER', 'NODES'), /myself,master.* 8192-16383/);
  });

  it('does not take a group that lacks the user for one that is down', async () => {
    await call(spare, 'ACL', 'DELUSER', 'ops');
    assert.match(await as('ops', ['remove-group', a, spare], 1), /group \w+ does not let this user in.*WRONGPASS/);
  });
});
