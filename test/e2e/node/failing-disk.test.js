import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ReplyError, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const VALUE = 'x'.repeat(10_000);
const MAX_WRITES = 200;

const hasJournal = ({ dir }) => existsSync(join(dir, 'log-journal'));

/** Resolves to the number of writes that were acknowledged before the connection ended. */
async function writeUntilClosed(client) {
  for (let count = 0; count < MAX_WRITES; count++) {
    try {
      await client.call('SET', `key:${count}`, VALUE);
    } catch (error) {
      assert.ok(!(error instanceof ReplyError), error);
      return count;
    }
  }
  assert.fail('every write was acknowledged');
}

describe('a failing disk', () => {
  const sandbox = useSandbox();

  async function assertExitsAndRecovers(node, cause, acknowledged) {
    assert.equal((await node.exited).code, 1);
    assert.match(node.readLog(), RegExp(`cannot be read or written: .*${cause}.* Make room or mend the disk`, 'i'));
    await node.start();
    const keys = Array.from({ length: acknowledged }, (_, i) => `key:${i}`);
    assert.deepEqual(await node.call('MGET', ...keys), Array(acknowledged).fill(VALUE));
    assert.equal(await node.call('SET', 'again', 1), 'OK');
  }

  const limitFiles = async (node, bytes) =>
    assert.equal((await sandbox().spawn('prlimit', ['--pid', node.pid, `--fsize=${bytes}`]).finished).code, 0);

  for (const [file, options] of Object.entries({ log: {}, snapshot: { 'log-max-file-size': 32_000 } })) {
    it(`with no room for the ${file} stops the node, which loses nothing acknowledged`, async function () {
      requireTools(this, 'prlimit');
      const [node] = await sandbox().startGroup(1, options);
      if (file === 'log') {
        await waitFor(async () => (await node.call('SET', 'k', 1)) && hasJournal(node));
        // A direct write is cut short at the limit, which must therefore lie between two blocks.
        await limitFiles(node, 25 * 4096);
        await assertExitsAndRecovers(node, 'too large', await writeUntilClosed(sandbox().connect(node)));
        return;
      }
      // A few bytes of log make a large value, so that only the snapshot passes the limit.
      await node.call('SET', 'key:0', VALUE);
      await node.call('SETRANGE', 'sparse', 500_000, 'x');
      await limitFiles(node, 100_000);
      await assert.rejects(node.call('RAFT.DEBUG', 'COMPACT'), (error) => !(error instanceof ReplyError));
      await assertExitsAndRecovers(node, 'too large', 1);
      assert.ok(!readdirSync(node.dir).some((name) => name.endsWith('.unfinished')));
    });
  }

  /** Starts a node again under strace, which fails each `call` from the thirtieth of its thread on. */
  async function failingFromThirtieth(call, options, straceFlags = () => []) {
    const [node] = await sandbox().startGroup(1, options);
    await waitFor(async () => (await node.call('SET', 'k', 1)) && straceFlags(node));
    await node.stop();
    // With one thread in the pool, strace's count for that thread is the count of all calls there.
    const inject = ['-e', `trace=${call}`, '-e', `inject=${call}:error=EIO:when=30+`, ...straceFlags(node)];
    const trace = join(sandbox().dir, 'trace');
    await node.start(['strace', '-D', '-f', '--seccomp-bpf', '-E', 'UV_THREADPOOL_SIZE=1', '-o', trace, ...inject]);
    return node;
  }

  it('whose sync in LevelDB fails gets no acknowledgement for that write', async function () {
    requireTools(this, 'strace');
    const node = await failingFromThirtieth('fdatasync', { 'hold-upgrade': 'yes' });
    const acknowledged = await writeUntilClosed(sandbox().connect(node));
    assert.ok(acknowledged > 0 && acknowledged < 30, `${acknowledged} writes were acknowledged on 29 syncs`);
    await assertExitsAndRecovers(node, 'Input/output error', acknowledged);
  });

  it('whose write to the journal fails gets no acknowledgement for that write', async function () {
    requireTools(this, 'strace');
    const onlyJournal = (node) => hasJournal(node) && ['-P', join(node.dir, 'log-journal')];
    const node = await failingFromThirtieth('pwrite64', {}, onlyJournal);
    const acknowledged = await writeUntilClosed(sandbox().connect(node));
    assert.ok(acknowledged > 0 && acknowledged < 59, `${acknowledged} writes were acknowledged on 29 in each thread`);
    await assertExitsAndRecovers(node, 'i/o error', acknowledged);
  });
});
