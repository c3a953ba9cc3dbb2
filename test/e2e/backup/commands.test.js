import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Backups } from '#src/cluster/backups/backups.js';
import { Loads } from '#src/cluster/backups/loads.js';
import { slotConfigOf } from '#src/local/layout.js';
import { CommandError } from '#src/protocol/errors.js';
import { startRedis } from '#utils/bench/contenders.js';
import { compareEveryType, storeEveryType } from '#utils/bench/every-type.js';
import { fails, json, run, succeeds } from '../../support/clients/cluster-cli.js';
import { useNodes } from '../../support/nodes/in-process.js';
import {
  callOnce,
  formCluster,
  keyInGroup,
  readFields,
  slotOf,
  useSandbox,
  waitFor,
} from '../../support/nodes/processes.js';
import { requireReferenceRedis } from '../../support/runner/requirements.js';

const KEYS = 1500;
const LIBRARY = "#!lua name=lib\nredis.register_function('answer', function() return 42 end)";
const STANDALONE = { 'cluster-enabled': 'no', appendonly: 'no', databases: '32' };

/** While `work` runs, the nodes' third call of this method does its job, and then answers with `error`. */
async function withFault({ prototype }, method, error, work) {
  const sound = prototype[method];
  let calls = 0;
  prototype[method] = function (...args) {
    const result = sound.apply(this, args);
    if (++calls === 3) throw new CommandError(error);
    return result;
  };
  const result = await work().finally(() => Object.assign(prototype, { [method]: sound }));
  assert.ok(calls > 3);
  return result;
}

describe('shardraft cluster import, backup and restore', () => {
  const nodes = useNodes({ shared: true });
  const sandbox = useSandbox({ shared: true });
  const pathOf = (...names) => join(sandbox().dir, ...names);
  const addrOf = ({ host, port }) => `${host}:${port}`;
  const onAll = (leaders, ...command) => Promise.all(leaders.map((leader) => leader.call(...command)));
  const assertLikeRedis = ([address]) => compareEveryType({ address: redis }, { address, isCluster: true }, KEYS);
  const assertEmpty = async (leaders) => assert.equal(Math.max(...(await onAll(leaders, 'DBSIZE'))), 0);
  const large = { key: keyInGroup(0, 3, 'large'), value: randomBytes(3 * 2 ** 20) };
  let redis, rdb, two, three;

  async function startLeaders(count) {
    const leaders = await Promise.all(
      Array.from({ length: count }, (_, i) =>
        nodes().start({ sharding: 'yes', 'slot-config': slotConfigOf(i + 1, count) }),
      ),
    );
    await formCluster(leaders.map((leader) => [leader]));
    return leaders;
  }

  before(async function () {
    requireReferenceRedis(this);
    [redis, two, three] = await Promise.all([startRedis(sandbox(), STANDALONE), startLeaders(2), startLeaders(3)]);
    await storeEveryType({ address: redis }, KEYS);
    await callOnce(redis, ['SET', large.key, large.value]);
    await callOnce(redis, ['FUNCTION', 'LOAD', LIBRARY]);
    await callOnce(redis, ['SAVE']);
    rdb = pathOf(`redis-${redis.port}`, 'dump.rdb');
  });

  it('changes nothing in a dry run, or for a damaged file', async () => {
    const { dryRun, keys, libraries } = await json('import', two[0], '--rdb', rdb, '--dry-run');
    assert.deepEqual([dryRun, keys, libraries], [true, KEYS + 1, 1]);
    writeFileSync(pathOf('cut.rdb'), readFileSync(rdb).subarray(0, -3));
    await fails(/cut\.rdb: it is cut short \(at byte \d+\)/, 'import', two[0], '--rdb', pathOf('cut.rdb'));
    await assertEmpty(two);
    assert.deepEqual(await two[0].call('FUNCTION', 'LIST'), []);
  });

  for (const [source, argsOf] of Object.entries({
    'a running Redis': () => ['--from', addrOf(redis)],
    'a running Redis by SCAN': () => ['--from', addrOf(redis), '--scan'],
    'an RDB file': () => ['--rdb', rdb],
  })) {
    it(`imports every value and TTL of ${source}`, async () => {
      await onAll(two, 'FLUSHALL');
      await onAll(two, 'FUNCTION', 'FLUSH');
      assert.match(await succeeds('import', two[1], argsOf()), /Imported 1,501 keys/);
      await assertLikeRedis(two);
      assert.deepEqual(await onAll(two, 'FCALL', 'answer', 0), [42, 42]);
    });
  }

  it('notices a deadline that is a millisecond off, and mends it only with --replace', async () => {
    const owner = two[slotOf('key:11') >> 13];
    await owner.call('PEXPIREAT', 'key:11', (await owner.call('PEXPIRETIME', 'key:11')) + 1);
    await fails(/the target has 1,501 keys; --replace/, 'import', two[0], '--rdb', rdb);
    await assert.rejects(assertLikeRedis(two), /key 11 is/);
    assert.match(
      await succeeds('import', two[0], '--rdb', rdb, '--rdb', rdb, '--replace'),
      /files overlap in [\d,]+ slots/,
    );
  });

  it('backs up beside a slot that is half migrated, after an interrupted run and a broken copy', async () => {
    const [source, target] = two;
    const [sourceId, targetId] = await onAll(two, 'CLUSTER', 'MYID');
    await target.call('CLUSTER', 'SETSLOT', slotOf(large.key), 'IMPORTING', sourceId);
    await source.call('CLUSTER', 'SETSLOT', slotOf(large.key), 'MIGRATING', targetId);
    await source.call('MIGRATE', target.host, target.port, large.key, 0, 30_000);
    await onAll(two, 'ACL', 'SETUSER', 'app', 'on', '>pw', '~a*', '+get', '(~b* +set)');
    await source.call('ACL', 'SETUSER', 'local', 'on');
    await source.call('SCRIPT', 'LOAD', 'return 7');

    await succeeds('backup', source, pathOf('backup'), '--dry-run');
    assert.ok(!existsSync(pathOf('backup')));
    mkdirSync(pathOf('backup'));
    writeFileSync(pathOf('backup', `group-${sourceId.slice(0, 32)}.data`), 'half');
    const { keys, groups } = await withFault(Backups, 'read', 'TRYAGAIN The backup is over', () =>
      json('backup', source, pathOf('backup')),
    );
    assert.equal(keys, KEYS + 1);
    assert.deepEqual(
      groups.map(({ slots }) => slots),
      [[{ start: 0, end: 8191 }], [{ start: 8192, end: 16383 }]],
    );
    for (const name of readdirSync(pathOf('backup'))) assert.equal(statSync(pathOf('backup', name)).mode & 0o77, 0);
    await fails(/holds a backup already/, 'backup', source, pathOf('backup'));
    await fails(/slots of shardgroup \w+ are moving/, 'restore', source, pathOf('backup'), '--replace');
  });

  it('refuses a backup whose last file is damaged, before anything changes', async () => {
    cpSync(pathOf('backup'), pathOf('damaged'), { recursive: true });
    const { groups } = JSON.parse(readFileSync(pathOf('damaged', 'manifest.json')));
    const path = pathOf('damaged', `group-${groups[1].id}.data`);
    const bytes = readFileSync(path);
    bytes[bytes.length - 20] ^= 1;
    writeFileSync(path, bytes);
    const indexes = () => Promise.all(three.map(async (node) => (await node.info('raft')).raft_current_index));
    const before = await indexes();
    await fails(new RegExp(`${groups[1].id}.data: it has a wrong checksum`), 'restore', three[0], pathOf('damaged'));
    assert.match(await succeeds('restore', three[0], pathOf('backup'), '--dry-run'), /every checksum is right/);
    assert.deepEqual(await indexes(), before);
  });

  it('restores into more groups, and finishes a restore that ran out of memory', async () => {
    await three[2].call('CONFIG', 'SET', 'maxmemory', 1);
    await fails(/OOM .* the same command finishes the work/, 'restore', three[2], pathOf('backup'));
    assert.ok((await three[0].call('DBSIZE')) > 0);
    await three[2].call('CONFIG', 'SET', 'maxmemory', 0);
    const { notes, users } = await withFault(Loads, 'storePart', 'TIMEOUT not committed yet', () =>
      json('restore', three[2], pathOf('backup'), '--users'),
    );
    await assertLikeRedis(three);
    assert.ok(large.value.equals(await nodes().connect(three[0], { buffers: true }).call('GET', large.key)));
    assert.deepEqual([users, notes], [1, ['The user local differed from group to group, and is left out.']]);
    const [sha, app] = [await two[0].call('SCRIPT', 'LOAD', 'return 7'), await two[0].call('ACL', 'GETUSER', 'app')];
    assert.deepEqual(await onAll(three, 'ACL', 'GETUSER', 'app'), [app, app, app]);
    assert.deepEqual(await onAll(three, 'EVALSHA', sha, 0), [7, 7, 7]);
    assert.deepEqual(await onAll(three, 'FCALL', 'answer', 0), [42, 42, 42]);
  });

  it('is refused to an administrator who lacks some keys', async () => {
    await three[0].call('ACL', 'SETUSER', 'partial', 'on', '>pw', '~a*', '+@all');
    const client = nodes().connect(three[0], { auth: { user: 'partial', password: 'pw' } });
    for (const command of [
      ['RAFT.BACKUP', 'HOLD'],
      ['RAFT.LOAD', 'KEYS', ''],
    ])
      await assert.rejects(client.call(...command), /NOPERM .* keys/);
  });

  it('names a database that the target lacks, and imports the rest only when told to', async () => {
    await onAll(three, 'FLUSHALL');
    await sandbox()
      .connect(redis)
      .pipeline([
        ['SELECT', 16],
        ['SET', 'else\x1bwhere', 1],
        ['CONFIG', 'SET', 'repl-diskless-sync', 'no'],
      ]);
    const printed = await fails(
      /nothing was imported, since .* database 16, and the option databases is 16/,
      'import',
      three[0],
      '--from',
      addrOf(redis),
    );
    assert.equal(printed, 'Cannot carry keys of database 16: 1 ("else\\u001bwhere")\n');
    await assertEmpty(three);
    const { notCarried } = await json('import', three[0], '--from', addrOf(redis), '--skip-unsupported');
    assert.deepEqual(notCarried, [{ what: 'keys of database 16', count: 1, examples: ['else\x1bwhere'] }]);
    await assertLikeRedis(three);
  });

  it('imports a Redis Cluster that has a password, unless it is moving slots', async () => {
    await onAll(three, 'FLUSHALL');
    const [a, b] = await Promise.all([0, 1].map(() => startRedis(sandbox(), { appendonly: 'no' })));
    await callOnce(a, ['CLUSTER', 'ADDSLOTSRANGE', 0, 9999]);
    await callOnce(b, ['CLUSTER', 'ADDSLOTSRANGE', 10_000, 16_383]);
    await callOnce(a, ['CLUSTER', 'MEET', b.host, b.port, b.busPort]);
    for (const node of [a, b])
      await waitFor(async () => (await readFields(node, ['CLUSTER', 'INFO'])).cluster_state === 'ok');
    await storeEveryType({ address: a, isCluster: true }, 300);
    await callOnce(b, ['CLUSTER', 'SETSLOT', 5, 'IMPORTING', await callOnce(a, ['CLUSTER', 'MYID'])]);
    await fails(/is moving slots/, 'import', three[0], '--from', addrOf(a));
    await callOnce(b, ['CLUSTER', 'SETSLOT', 5, 'STABLE']);

    for (const node of [a, b]) await callOnce(node, ['CONFIG', 'SET', 'requirepass', 'pw']);
    const { code, stderr } = await run(['import', three[0], '--from', addrOf(a)], {
      env: { SHARDRAFT_FROM_PASSWORD: 'pw' },
    });
    assert.equal(code, 0, stderr);
    const original = { address: a, isCluster: true, connection: { auth: { password: 'pw' } } };
    await compareEveryType(original, { address: three[0], isCluster: true }, 300);
  });
});
