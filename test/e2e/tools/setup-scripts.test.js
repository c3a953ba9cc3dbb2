import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Cluster } from 'ioredis';
import {
  callOnce,
  findLeader,
  freeBasePort,
  isPortFree,
  keyInGroup,
  readFields,
  useSandbox,
  waitForCluster,
} from '../../support/nodes/processes.js';

const at = (port) => ({ host: '127.0.0.1', port });

describe('the set-up scripts', () => {
  const sandbox = useSandbox();

  /** Writes config.sh, and gives functions that run the script beside it. */
  function prepare(name, config) {
    const { dir } = sandbox();
    const path = fileURLToPath(new URL(`../../../utils/${name}/${name}`, import.meta.url));
    writeFileSync(join(dir, 'config.sh'), config);
    // The nodes are daemons, which the sandbox cannot see.
    sandbox().defer(() => spawnSync(path, ['stop'], { cwd: dir }));
    const attempt = (...args) => sandbox().spawn(path, args).finished;
    return {
      async run(...args) {
        const { code, stdout, stderr } = await attempt(...args);
        assert.equal(code, 0, stderr);
        return stdout;
      },
      async fails(args, pattern) {
        const { code, stderr } = await attempt(...args);
        assert.equal(code, 1);
        assert.match(stderr, pattern);
      },
    };
  }

  async function assertNothingLeft(nodes) {
    assert.deepEqual(readdirSync(sandbox().dir), ['config.sh']);
    for (const { port } of nodes) assert.ok(await isPortFree(port), `${port} is still open`);
  }

  it('create-shard-groups sets up five groups, keeps their data over a restart, and leaves nothing', async () => {
    const offsets = [100, 200, 300, 400, 500].flatMap((group) => [group + 1, group + 2, group + 3]);
    const base = await freeBasePort(offsets);
    const nodes = offsets.map((offset) => at(base + offset));
    const config = `NUM_GROUPS=5\nADDITIONAL_OPTIONS="--raft.log-fsync no"\nBASE_PORT=${base}\n`;
    const { run, fails } = prepare('create-shard-groups', config);
    const keys = [0, 1, 2, 3, 4].map((group) => keyInGroup(group, 5));
    const forEachKey = async (use) => {
      const client = new Cluster([nodes[0]]);
      return Promise.all(keys.map((key) => use(client, key))).finally(() => client.disconnect());
    };

    await fails(['start'], /run 'setup' first/);
    for (const step of ['setup', 'start', 'create', 'create']) await run(step);
    for (const offset of [101, 302]) {
      const slots = await callOnce(at(base + offset), ['CLUSTER', 'SLOTS']);
      const ranges = slots.sort(([a], [b]) => a - b).map(([start, end]) => `${start}-${end}`);
      assert.deepEqual(ranges, ['0-3275', '3276-6551', '6552-9827', '9828-13103', '13104-16383']);
    }
    assert.equal(await run('group', 3, 'call-instance', 2, 'config', 'get', 'raft.log-fsync'), 'raft.log-fsync\nno\n');
    await forEachKey((client, key) => client.set(key, key));

    await run('stop');
    await run('start');
    for (const node of nodes) assert.equal((await readFields(node, ['CLUSTER', 'INFO'])).cluster_state, 'ok');
    assert.deepEqual(await forEachKey((client, key) => client.get(key)), keys);

    await run('stop');
    writeFileSync(join(sandbox().dir, 'config.sh'), `${config}NUM_GROUPS=4\n`);
    await fails(['setup'], /run 'clean' first/);
    await run('clean');
    await assertNothingLeft(nodes);
  });

  it('create-cluster runs a group, and stops and starts its nodes one by one', async () => {
    const base = await freeBasePort([1, 2, 3]);
    const nodes = [1, 2, 3].map((n) => at(base + n));
    const { run, fails } = prepare('create-cluster', `PORT=${base}\r\nSHARDING=no\r\n`);

    await fails(['create'], /not running; run 'start' first/);
    for (const step of ['start', 'start', 'create']) await run(step);
    assert.equal(await run('call', 'echo', '-a  *'), '-a  *\n'.repeat(3));
    const leader = (await findLeader(nodes)).port - base;
    assert.equal(await run('call-instance', leader, 'mset', 'a', '1', 'b', '2'), 'OK\n');
    await fails(['call-instance', leader, 'get'], /wrong number of arguments/);

    await run('stop-instance', leader);
    assert.ok(await isPortFree(base + leader));
    assert.deepEqual(await callOnce(await findLeader(nodes), ['MGET', 'a', 'b']), ['1', '2']);
    await run('clean-logs');
    await run('start-instance', leader);
    await waitForCluster(nodes);
    assert.doesNotMatch(readFileSync(join(sandbox().dir, `${base + leader}.log`), 'utf8'), /SIGTERM/);

    await run('clean');
    await assertNothingLeft(nodes);
  });

  it('create-cluster names a bad setting', async () => {
    for (const [config, pattern] of [
      ['NODES=many', /NODES must be an integer from 1 to 99, not 'many'/],
      ['NODES="3', /bash could not read .*config\.sh/],
      ['ADDITIONAL_OPTIONS="--raft.log-fsync maybe"', /config\.sh: raft\.log-fsync 'maybe'/],
      ['ADDITIONAL_OPTIONS="--dir x"', /sets --dir itself/],
    ]) {
      await prepare('create-cluster', config).fails(['start'], pattern);
    }
  });

  it('create-cluster does not signal a process that has taken over a stale pid', async () => {
    const bystander = await sandbox().startNode();
    mkdirSync(join(sandbox().dir, 'node-1'));
    writeFileSync(join(sandbox().dir, 'node-1', 'shardraft.pid'), `${bystander.pid}\n`);
    assert.equal(await prepare('create-cluster', '').run('stop'), '');
    assert.equal(await bystander.call('PING'), 'PONG');
  });
});
