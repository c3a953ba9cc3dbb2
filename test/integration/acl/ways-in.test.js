import assert from 'node:assert/strict';
import { transcript, useNodes } from '../../support/nodes/in-process.js';

describe('a node with a cluster password', () => {
  let node;
  // Before the hook of `useNodes`, whose SHUTDOWN a limited default user may not send.
  afterEach(() => node.stop());
  const nodes = useNodes();

  beforeEach(async () => {
    [node] = await nodes().group(1);
    await transcript(node, 'CONFIG SET cluster-password for-nodes');
  });

  for (const lockOut of ['-@all', 'resetpass', 'off']) {
    it(`gives every right for that password after ACL SETUSER default ${lockOut}`, async () => {
      assert.equal(await transcript(node, `ACL SETUSER default ${lockOut}`), '+OK\r\n');
      assert.match(await transcript(node, 'AUTH default guess', 'SET k 1'), /-(NOPERM|NOAUTH) [^\n]*\n$/);
      for (const login of ['AUTH for-nodes', 'AUTH default for-nodes', 'HELLO 2 AUTH default for-nodes'])
        assert.match(await transcript(node, login, 'SET k 1'), /\r\n\+OK\r\n$/, login);
    });
  }

  it("holds a user to its rights if that is also the user's own password", async () => {
    await transcript(node, 'ACL SETUSER default >for-nodes -set');
    assert.match(await transcript(node, 'AUTH for-nodes', 'SET k 1'), /^\+OK\r\n-NOPERM /);
  });

  it('shows the code of functions to no user who may only read and write keys', async () => {
    await transcript(node, ['FUNCTION', 'LOAD', "#!lua name=lib\nredis.register_function('hidden', function() end)"]);
    await transcript(node, 'ACL SETUSER app on >pw ~* +@read +@write');
    assert.match(await transcript(node, 'RAFT.LOAD STATUS'), /hidden/);
    for (const request of ['FUNCTION LIST WITHCODE', 'FUNCTION DUMP', 'RAFT.LOAD STATUS'])
      assert.match(await transcript(node, 'AUTH app pw', request), /^\+OK\r\n-NOPERM /, request);
  });

  it('lists keys for no reader who is denied the commands with which Redis lists them', async () => {
    await transcript(node, 'SET secret 1', 'ACL SETUSER app on >pw ~app:* +@read -scan -keys -randomkey');
    assert.match(await transcript(node, 'RAFT.SCAN 0 0-16383'), /secret/);
    assert.match(await transcript(node, 'AUTH app pw', 'RAFT.SCAN 0 0-16383'), /^\+OK\r\n-NOPERM /);
  });
});
