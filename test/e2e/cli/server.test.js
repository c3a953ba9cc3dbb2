import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CLI_PATH } from '#src/local/launch.js';
import {
  callOnce,
  findLeader,
  freePort,
  isPortFree,
  readFields,
  shardraft,
  useSandbox,
  waitFor,
} from '../../support/nodes/processes.js';
import { skipOutsideCi } from '../../support/runner/requirements.js';

describe('the shardraft command', () => {
  const sandbox = useSandbox();
  const run = (...args) => shardraft(sandbox(), ...args).finished;
  const freeAddress = async () => ({ host: '127.0.0.1', port: await freePort() });

  function assertOneLineFailure({ code, stderr }, pattern) {
    assert.equal(code, 1);
    assert.match(stderr, /^shardraft: [^\n]+\n$/);
    assert.match(stderr, pattern);
  }

  it('lists the node options in its help', async () => {
    const { code, stdout } = await run('server', '--help');
    assert.equal(code, 0);
    assert.match(stdout, /--raft\.election-timeout +1000/);
  });

  it('gives the memory of deleted keys back once it is idle', async () => {
    const [node] = await sandbox().startGroup(1);
    const residentMib = async () => (await readFields(node, ['INFO', 'memory'])).used_memory_rss / 2 ** 20;
    const empty = await residentMib();
    await node.call('SETRANGE', 'model', 15_000, 'x');
    const client = sandbox().connect(node);
    await client.pipeline(Array.from({ length: 20_000 }, (_, i) => ['COPY', 'model', `key:${i}`]));
    const full = await residentMib();
    assert.ok(full - empty > 250);
    await node.call('FLUSHALL');
    await waitFor(async () => (await residentMib()) < (empty + full) / 2);
  });

  it('refuses a bad option in one line, and creates nothing', async () => {
    assertOneLineFailure(await run('server', '--prot', '1'), /unknown option 'prot'; did you mean 'port'/);
    assert.equal(existsSync(join(sandbox().dir, 'shardraft-data')), false);
  });

  it('reports every bad line of a file, each on a line of its own', async () => {
    writeFileSync(join(sandbox().dir, 'node.conf'), 'prot 1\nhz 10\nignored-commands set\n');
    const { code, stderr } = await run('server', 'node.conf');
    assert.equal(code, 1);
    assert.match(stderr, /^shardraft: node\.conf:1: .*\nshardraft: node\.conf:3: .*bypass the log.*\n$/);
  });

  it("starts from Debian's redis.conf with one warning for its options, and one for Redis's data", async function () {
    const path = '/etc/redis/redis.conf';
    try {
      readFileSync(path);
    } catch {
      skipOutsideCi(this, `${path}, which only root and the group redis may read`);
    }
    const address = await freeAddress();
    mkdirSync(join(sandbox().dir, 'data'));
    writeFileSync(join(sandbox().dir, 'data', 'dump.rdb'), '');
    const flags = {
      port: address.port,
      bind: address.host,
      dir: 'data',
      logfile: '',
      pidfile: 'no/pid',
      daemonize: 'no',
    };
    const args = Object.entries(flags).flatMap(([name, value]) => [`--${name}`, value]);
    const { child, finished } = shardraft(sandbox(), 'server', path, ...args);
    await waitFor(() => callOnce(address, ['RAFT.CLUSTER', 'INIT']));
    assert.equal(await callOnce(address, ['SET', 'k', 'v']), 'OK');
    child.kill();
    const warnings = (await finished).stdout.match(/WARNING.*/g);
    assert.equal(warnings.length, 3);
    assert.match(warnings.join('\n'), /have no effect: .*appendonly.*\n.*dump\.rdb is Redis's.*\n.*the pid file/);
  });

  it("warns of Redis's data in the working directory, if the file names no dir", async () => {
    const address = await freeAddress();
    mkdirSync(join(sandbox().dir, 'appendonlydir'));
    writeFileSync(join(sandbox().dir, 'redis.conf'), `port ${address.port}\ncluster-enabled yes\nappendonly yes\n`);
    const { child, finished } = shardraft(sandbox(), 'server', 'redis.conf');
    await waitFor(() => callOnce(address, ['PING']));
    child.kill();
    assert.match((await finished).stdout, /appendonlydir is Redis's append-only data/);
  });

  it('replaces the Unix socket that a killed node has left, and logs nothing if told so', async () => {
    const node = await sandbox().startNode({ unixsocket: 'node.sock', loglevel: 'nothing', hz: 10 });
    await node.kill();
    assert.ok(existsSync(join(node.dir, 'node.sock')));
    await node.start();
    await node.stop();
    assert.deepEqual([existsSync(join(node.dir, 'node.sock')), node.readLog()], [false, '']);
  });

  it('stays in the foreground under systemd, and has systemd-notify say that it is ready', async () => {
    const { dir } = sandbox();
    const told = join(dir, 'told');
    writeFileSync(join(dir, 'systemd-notify'), `#!/bin/sh\necho "$@" > ${told}\n`, { mode: 0o755 });
    const environment = [`PATH=${dir}`, `NOTIFY_SOCKET=${join(dir, 'notify')}`];
    const args = ['--port', `${await freePort()}`, '--supervised', 'auto', '--daemonize', 'yes'];
    const { child } = sandbox().spawn('env', [...environment, process.execPath, CLI_PATH, 'server', ...args]);
    await waitFor(() => readFileSync(told, 'utf8') === `--ready --pid=${child.pid}\n`);
  });

  it('refuses a log file or a pid file that would take the place of its data', async () => {
    assertOneLineFailure(await run('server', '--logfile', 'log'), /logfile cannot be 'log'/);
    assertOneLineFailure(await run('server', '--pidfile', './vote'), /pidfile cannot be '.\/vote'/);
  });

  for (const daemonize of ['no', 'yes']) {
    it(`reports a port in use in one line, with daemonize ${daemonize}`, async () => {
      const { port } = await sandbox().startNode();
      assertOneLineFailure(
        await run('server', '--port', port, '--daemonize', daemonize),
        new RegExp(`${port}.*in use`),
      );
    });

    it(`reports a locked directory in one line and leaves its owner alone, with daemonize ${daemonize}`, async () => {
      const owner = await sandbox().startNode({ pidfile: 'pid' });
      const args = ['--port', await freePort(), '--dir', owner.dir, '--pidfile', 'pid', '--daemonize', daemonize];
      assertOneLineFailure(await run('server', ...args), new RegExp(`${owner.dir}.*(locked|another process)`));
      assert.equal(readFileSync(join(owner.dir, 'pid'), 'utf8'), `${owner.pid}\n`);
      assert.equal(await owner.call('PING'), 'PONG');
    });
  }

  for (const signal of ['SIGTERM', 'SIGINT']) {
    it(`serves from a config file, saves CONFIG SET to it, and exits cleanly on ${signal}`, async () => {
      const address = await freeAddress();
      const file = join(sandbox().dir, 'node.conf');
      writeFileSync(file, `port ${address.port}\ncluster-password hunter2\ndbfilename x\nloglevel debug\n`);
      const { child, finished } = shardraft(sandbox(), 'server', 'node.conf');
      await waitFor(() => callOnce(address, ['PING']));
      await callOnce(address, ['CONFIG', 'SET', 'raft.election-timeout', 1500]);
      await callOnce(address, ['CONFIG', 'REWRITE']);
      assert.match(readFileSync(file, 'utf8'), /^raft\.election-timeout 1500$/m);
      child.kill(signal);
      const { code, stdout, stderr } = await finished;
      assert.deepEqual([code, stderr], [0, '']);
      assert.match(stdout, /WARNING .*this option has no effect: dbfilename/);
      assert.doesNotMatch(stdout, /hunter2/);
    });
  }

  it('returns from daemonize yes once the node listens, and keeps a pid file until SHUTDOWN', async () => {
    const address = await freeAddress();
    const pidfile = join(sandbox().dir, 'data', 'pid');
    sandbox().defer(() => existsSync(pidfile) && process.kill(Number(readFileSync(pidfile, 'utf8')), 'SIGKILL'));
    const { code } = await run(
      'server',
      '--port',
      address.port,
      '--dir',
      'data',
      '--daemonize',
      'yes',
      '--pidfile',
      'pid',
    );
    assert.equal(code, 0);
    assert.equal(readFileSync(pidfile, 'utf8'), `${(await readFields(address, ['INFO'])).process_id}\n`);
    await assert.rejects(callOnce(address, ['SHUTDOWN']), /connection/);
    await waitFor(async () => !existsSync(pidfile) && (await isPortFree(address.port)));
  });

  it('recovers a group from its last node, but only with --accept-data-loss', async () => {
    const group = await sandbox().startGroup();
    const survivor = await findLeader(group);
    await survivor.call('SET', 'kept', 'yes');
    const args = ['recover', '--dir', survivor.dir, '--port', survivor.port];
    assert.match((await run(...args, '--accept-data-loss')).stderr, /locked|another process/);
    await Promise.all(group.map((node) => node.kill()));

    const refused = await run(...args);
    assert.equal(refused.code, 1);
    assert.match(refused.stderr, /LOSE ACKNOWLEDGED WRITES.*wiped and joined again.*add --accept-data-loss/s);
    await survivor.start();
    await waitFor(async () => (await survivor.info('raft')).raft_num_voting_nodes === '3');
    await survivor.kill();

    assert.equal((await run(...args, '--accept-data-loss')).code, 0);
    await survivor.start();
    await findLeader([survivor]);
    assert.equal(await survivor.call('GET', 'kept'), 'yes');
  });
});
