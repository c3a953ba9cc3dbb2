// Has the release write the fixtures. Run it as `node test/support/upgrade/write-fixtures.js`, on Linux.
//
// - source: a snapshot and a log. One slot is fenced by an atomic move. Another is open for key-by-key migration, with
//   one key that has left, one that is locked and one that has stayed.
// - target-staging: three sublogs. Its snapshot has the whole copy of the fenced slot, which it has yet to take.
// - target-taken: the same node later. It has taken the slot but not the locked key, and `source` has not heard.
// - backup: both groups, with the open slot and before the atomic move.
// - bad-import-in-log: a node that the release cannot start, after a `RAFT.IMPORT` with a term of 16 digits.
// - bad-import-in-snapshot: the same, with a snapshot after that command.
import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { LocalNode } from '#src/local/local-node.js';
import { findLeader, formCluster, formGroup, Sandbox, waitFor } from '../nodes/processes.js';
import { migrateTo, movesEnded, movesOf } from '../nodes/slot-moves.js';
import {
  ATOMIC_SLOT,
  assertCatalog,
  assertItems,
  BAD_IMPORT,
  catalogWrites,
  EARLY,
  LATE,
  OPEN_SLOT,
  SLOT_CONFIG,
} from './contents.js';
import { fixturePath } from './fixture-nodes.js';
import { Release } from './release.js';

/** LevelDB makes these again, and its `LOG` holds paths. */
const LEFT_OUT = ['LOCK', 'LOG', 'LOG.old'];
/** Nodes dial the addresses in their data, so these are ones at which no test listens. */
const HOST = '127.83.82.1';
const PORTS = { source: 9101, target: 9201, importer: 9301, exporter: 9401 };

const LOCK_MS = 5000;

const release = new Release();
const sandbox = new Sandbox();

async function startNode(role, name, options) {
  const [dir, logPath] = [join(sandbox.dir, name), join(sandbox.dir, `${name}.log`)];
  const node = new LocalNode({ port: PORTS[role], dir, logPath, options: { bind: HOST, sharding: 'yes', ...options } });
  node.host = HOST;
  sandbox.defer(() => node.kill());
  await release.start(node);
  return node;
}

async function write(node, commands) {
  const replies = await sandbox.connect(node).pipeline(commands);
  assert.deepEqual(
    replies.flat().filter((reply) => reply instanceof Error),
    [],
  );
}

const writesOf = (items) => items.flatMap(({ writes }) => writes);

/** The node is idle, so this is what a crash would leave. */
function save(dir, name) {
  cpSync(dir, fixturePath(name), { recursive: true, filter: (path) => !LEFT_OUT.includes(basename(path)) });
}

async function fill(nodes) {
  for (const [role, node] of Object.entries(nodes)) {
    await write(node, [['SET', role === 'source' ? '{log}flushed' : '{b}flushed', 1], ['FLUSHALL']]);
    await write(node, [...writesOf(EARLY[role]), ...catalogWrites('early')]);
    await node.call('RAFT.DEBUG', 'COMPACT');
    // LevelDB turns its journal into a table when it opens.
    await node.stop();
    await release.start(node);
    await findLeader([node]);
    await write(node, [...writesOf(LATE[role]), ...catalogWrites('late')]);
    await assertCatalog(node);
  }
}

async function writeCluster() {
  const source = await startNode('source', 'source', { 'slot-config': SLOT_CONFIG.source });
  const target = await startNode('target', 'target', {
    'slot-config': SLOT_CONFIG.target,
    'aof-physical-sublog-count': 3,
  });
  await formCluster([[source], [target]]);
  await fill({ source, target });

  await target.call('CLUSTER', 'SETSLOT', OPEN_SLOT, 'IMPORTING', await source.call('CLUSTER', 'MYID'));
  await source.call('CLUSTER', 'SETSLOT', OPEN_SLOT, 'MIGRATING', await target.call('CLUSTER', 'MYID'));
  await source.call(...migrateTo(target, 'KEYS', '{open}left'));
  await assertItems(source);
  await release.cluster(sandbox, 'backup', source, join(sandbox.dir, 'backup'));
  save(join(sandbox.dir, 'backup'), 'backup');

  // A backup's hold keeps the target from taking anything, for three election timeouts.
  await target.call('CONFIG', 'SET', 'election-timeout', 60_000);
  const holder = sandbox.connect(target);
  await holder.call('RAFT.BACKUP', 'HOLD');
  const lastIndex = async () => Number((await source.info('raft')).raft_commit_index);
  const unlocked = await lastIndex();
  const migration = source.call('MIGRATE', target.host, target.port, '{open}locked', 0, LOCK_MS);
  await waitFor(async () => (await lastIndex()) > unlocked);
  // The move has no timeout, which would have passed by the time that the fixture is opened.
  await source.call('MIGRATE', target.host, target.port, '', 0, -1, 'SLOTS', ATOMIC_SLOT);
  await waitFor(async () => (await movesOf(source))[0].state === 'fenced');
  await target.call('RAFT.DEBUG', 'COMPACT');
  save(source.dir, 'source');
  save(target.dir, 'target-staging');

  // A source that hears that its keys were taken lets the target forget it, which would not fit the saved source.
  await assert.rejects(migration, /IOERR/);
  holder.close();
  assert.equal((await movesEnded(source)).state, 'success');
  await assertItems(source);
  save(target.dir, 'target-taken');
}

async function writeBadImport(name, takesSnapshot) {
  const { slot, migrationKey, before, imported, after } = BAD_IMPORT;
  const node = await startNode('importer', name, { 'external-sharding': 'yes' });
  await formGroup([node]);
  const [id, , [self]] = await node.call('RAFT.SHARDGROUP', 'GET');
  const [stable, importing, migrating] = [1, 2, 3];
  const ranges = [
    [0, slot - 1, stable, 0],
    [slot, slot, importing, migrationKey],
    [slot + 1, 16_383, stable, 0],
  ];
  const exporter = [
    'e'.repeat(32),
    1,
    1,
    slot,
    slot,
    migrating,
    migrationKey,
    `${'e'.repeat(32)}00000001`,
    `${HOST}:${PORTS.exporter}`,
  ];
  await node.call('RAFT.SHARDGROUP', 'REPLACE', 2, id, ranges.length, 1, ...ranges.flat(), ...self, ...exporter);

  await write(node, [...writesOf(before), ['SET', 'dumped', 'imported']]);
  const dump = await sandbox.connect(node, { buffers: true }).call('DUMP', 'dumped');
  await write(node, [
    ['DEL', 'dumped'],
    ['RAFT.IMPORT', '1798146000000000', migrationKey, imported.key, dump],
  ]);
  if (takesSnapshot) await node.call('RAFT.DEBUG', 'COMPACT');
  await write(node, writesOf(after));
  await node.kill();
  save(node.dir, name);

  await release.start(node).catch(() => {});
  assert.equal((await node.exited).code, 1);
  assert.match(node.readLog(), /expected a count up to/);
}

try {
  rmSync(fixturePath(''), { recursive: true, force: true });
  await writeCluster();
  await writeBadImport('bad-import-in-log', false);
  await writeBadImport('bad-import-in-snapshot', true);
} finally {
  await sandbox.close();
}
