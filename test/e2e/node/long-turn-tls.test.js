import assert from 'node:assert/strict';
import { Authority } from '../../support/nodes/certificates.js';
import { callOnce, readFields, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const TIMEOUTS = { 'election-timeout': 4000, 'lua-time-limit': 3 * 4000 };
/** Runs for three election timeouts, and so needs its notice renewed several times in one turn. */
const LONG_SCRIPT = 'local n = 0 while true do n = n + 1 end';

describe('long work in one turn', () => {
  const sandbox = useSandbox();

  it('costs no election over TLS, whose sockets take one write in a turn', async function () {
    requireTools(this, 'openssl');
    const { serverOptions, clientOptions: tls } = new Authority().issue();
    const group = await Promise.all([1, 2, 3].map(() => sandbox().planNode()));
    for (const node of group)
      node.options = { ...node.options, ...TIMEOUTS, ...serverOptions, port: 0, 'tls-port': node.port };
    await Promise.all(group.map((node) => node.start()));
    const call = (node, ...args) => callOnce(node, args, { tls });
    const fields = (name) => Promise.all(group.map(async (node) => (await readFields(node, ['INFO'], { tls }))[name]));
    await call(group[0], 'RAFT.CLUSTER', 'INIT');
    for (const node of group.slice(1)) await call(node, 'RAFT.CLUSTER', 'JOIN', group[0].addr);
    await waitFor(async () => (await fields('raft_num_voting_nodes')).every((count) => count === '3'));
    const leader = group[(await fields('raft_role')).indexOf('leader')];
    const terms = await fields('raft_current_term');
    await assert.rejects(call(leader, 'EVAL', LONG_SCRIPT, 0), /Script stopped/);
    assert.deepEqual(await fields('raft_current_term'), terms);
  });
});
