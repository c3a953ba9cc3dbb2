// `shardraft cluster backup`. All groups are held for a moment so that their copies fit together, and each is then read
// from its leader into a file. The manifest comes last, so a directory without one is never taken for a backup.

import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { asBytes, asList, oneOf, unpack } from '../../../raft/codec/codec.js';
import { syncDirectory } from '../../../raft/storage/sync-directory.js';
import type { Address } from '../../../shardgroups/address.js';
import { describeSlots } from '../../../shardgroups/group-record.js';
import { formatRange } from '../../../shardgroups/slots.js';
import {
  asCut,
  asFences,
  type Cut,
  DisagreementError,
  divide,
  type Fence,
  type Share,
} from '../../cluster/backups/cut.js';
import {
  fileOf,
  formatManifest,
  type GroupCopy,
  MANIFEST_FILE,
  requireKnownLevel,
} from '../../cluster/backups/manifest.js';
import { PIECE_KINDS } from '../../cluster/backups/pieces.js';
import { LevelMeter } from '../../keyspace/level-meter.js';
import type { ClientOptions } from '../../net/client.js';
import { RetryableError, retry } from '../../net/retry.js';
import { systemClock } from '../../net/system-clock.js';
import { BackupDirectory } from '../backup-files/directory.js';
import { PieceWriter } from '../backup-files/piece-file.js';
import { ShareFilter } from '../backup-files/share-filter.js';
import { type CommonFlags, connectionOf } from '../connection-flags.js';
import { shortId } from '../group-state.js';
import { countOf, formatBytes, Output } from '../printing/output.js';
import { type Group, readTopology } from '../topology.js';
import { GroupError, isWorthRetrying, LeaderLink, nameOf } from './leader-link.js';

const MAX_TRIES = 8;
const TRY_INTERVAL_MS = 500;
const WAY_OUT = 'start its nodes, or write it off if it is gone for good';
const UNFINISHED_MANIFEST = `${MANIFEST_FILE}.unfinished`;
const OWN_FILE = /^(group-[0-9a-f]{32}\.data|manifest\.json\.unfinished)$/;

/** What an interrupted backup has left. Throws if the directory holds anything else. */
function leftoversIn(dir: string): string[] {
  const names = existsSync(dir) ? readdirSync(dir) : [];
  if (names.includes(MANIFEST_FILE)) throw new Error(`${dir} holds a backup already; name a new directory`);
  if (!names.every((name) => OWN_FILE.test(name))) throw new Error(`${dir} is not empty; name a new directory`);
  return names.map((name) => join(dir, name));
}

async function withNewFile<T>(path: string, write: (fd: number) => T | Promise<T>): Promise<T> {
  const fd = openSync(path, 'wx', 0o600);
  try {
    const result = await write(fd);
    fsyncSync(fd);
    return result;
  } finally {
    closeSync(fd);
  }
}

/**
 * A backup needs every group, even one without slots: only a move's target knows whether it has taken a fenced slot,
 * and has been written to since. So the error for a group that does not answer names the slots that wait for it.
 */
async function findLeaders(links: readonly LeaderLink[]): Promise<void> {
  const fences: (Fence & { readonly source: Group })[] = [];
  const explain = ({ id }: Group, error: Error): never => {
    const waiting = fences.filter(({ targetId }) => targetId === id);
    if (waiting.length === 0) throw error;
    const slots = waiting.map(({ ranges, source }) => `${describeSlots(ranges)} from ${nameOf(source)}`);
    throw new GroupError(`${error.message}. Only it knows whether it took ${slots.join(' and ')}; ${WAY_OUT}`);
  };
  await Promise.all(
    links.map(async (link) => {
      const reply = await link.call('RAFT.BACKUP', 'LEADER').catch((error) => explain(link.group, error));
      // The first release answers OK.
      if (`${reply}` === 'OK') return;
      for (const fence of asFences(unpack(asBytes(reply)))) fences.push({ ...fence, source: link.group });
    }),
  );
}

/** The steps of cut.ts. Each is over on every group before the next begins. */
async function openCopies(links: readonly LeaderLink[]): Promise<Cut[]> {
  // The holds are short, so every leader is found first.
  await findLeaders(links);
  const step = (name: string) => Promise.all(links.map((link) => link.callHere('RAFT.BACKUP', name)));
  await step('HOLD');
  const cuts = (await step('OPEN')).map((reply) => asCut(unpack(asBytes(reply))));
  await step('RELEASE');
  const moved = links.find(({ group }, i) => group.id !== cuts[i]!.groupId);
  if (moved) throw new DisagreementError(`a node of ${nameOf(moved.group)} belongs to another group`);
  return cuts;
}

async function copyGroup(
  link: LeaderLink,
  cut: Cut,
  share: Share,
  fd: number,
  meter: LevelMeter,
  onKeys: (count: number) => void,
): Promise<GroupCopy> {
  const { slots, importing } = share;
  const writer = new PieceWriter(fd);
  const filter = new ShareFilter(share);
  for (;;) {
    const [name, body] = asList(await link.callHere('RAFT.BACKUP', 'READ'), 2);
    if (name === undefined) break;
    const piece = { kind: oneOf(...PIECE_KINDS)(String(name)), bytes: asBytes(body) };
    if (piece.kind !== 'keys') {
      writer.add(piece);
      continue;
    }
    const seenBefore = filter.seenKeys;
    for (const { bytes } of filter.kept(piece.bytes)) {
      meter.add(bytes);
      writer.addKeys(bytes);
    }
    onKeys(filter.seenKeys - seenBefore);
  }
  filter.finish();
  const { seenKeys, keptKeys: keys } = filter;
  if (seenKeys !== cut.keys) throw new Error(`${nameOf(link.group)} sent ${seenKeys} keys, and not ${cut.keys}`);
  const sha256 = writer.finish();
  const { groupId: id, atMs, index, term } = cut;
  return { id, atMs, index, term, slots, importing, keys, bytes: writer.sizeBytes, sha256 };
}

async function tryBackup(groups: readonly Group[], dir: string, connection: ClientOptions, output: Output) {
  const links = groups.map((group) => new LeaderLink(group, connection));
  const progress = output.progress('Copying');
  let copying: Promise<GroupCopy>[] = [];
  try {
    const cuts = await openCopies(links);
    requireKnownLevel(Math.max(...cuts.map(({ dataLevel }) => dataLevel)));
    // A backup needs only the level of the keys that it has, so most can go back to an older version.
    const meters = cuts.map(() => new LevelMeter());
    const total = cuts.reduce((sum, { keys }) => sum + keys, 0);
    let done = 0;
    const onKeys = (count: number): void => {
      done += count;
      progress.update(done, total, countOf(done, 'key'));
    };
    copying = divide(cuts).map((share, i) =>
      withNewFile(join(dir, fileOf(cuts[i]!.groupId)), (fd) =>
        copyGroup(links[i]!, cuts[i]!, share, fd, meters[i]!, onKeys),
      ),
    );
    const strayKeys = cuts.reduce((sum, cut) => sum + cut.strayKeys, 0);
    const copies = await Promise.all(copying);
    return { copies, featureLevel: Math.max(...meters.map(({ level }) => level)), strayKeys };
  } finally {
    for (const link of links) link.close();
    await Promise.allSettled(copying);
    progress.end();
  }
}

/** The node that was named may be the one that has just failed. */
async function rereadTopology(groups: readonly Group[], connection: ClientOptions): Promise<readonly Group[]> {
  for (const node of groups.flatMap(({ nodes }) => nodes)) {
    const fresh = await readTopology(node, connection).catch(() => undefined);
    if (fresh) return fresh;
  }
  return groups;
}

/** The copies hold only together, so a failure of one starts them all again. */
function takeBackup(firstGroups: readonly Group[], dir: string, connection: ClientOptions, output: Output) {
  let groups = firstGroups;
  return retry(systemClock, { pauseMs: (failures) => failures * TRY_INTERVAL_MS }, async ({ number }) => {
    if (number > 1) groups = await rereadTopology(groups, connection);
    for (const path of leftoversIn(dir)) rmSync(path);
    return tryBackup(groups, dir, connection, output).catch((error: Error) => {
      if (number === MAX_TRIES || !(isWorthRetrying(error) || error instanceof DisagreementError)) {
        for (const path of leftoversIn(dir)) rmSync(path);
        throw new Error(`no backup was made: ${error.message}`);
      }
      output.line(`Starting again: ${error.message}`);
      throw new RetryableError(error.message);
    });
  });
}

/** The manifest gets its name, and the directory so becomes a backup, once every file has been read back. */
async function seal(dir: string, manifest: string, totalBytes: number, output: Output): Promise<void> {
  await withNewFile(join(dir, UNFINISHED_MANIFEST), (fd) => writeFileSync(fd, manifest));
  const written = new BackupDirectory(dir, UNFINISHED_MANIFEST);
  await output.countBytes('Verifying', totalBytes, (onRead) => {
    for (const copy of written.manifest.groups) written.verify(copy, onRead);
  });
  await syncDirectory(dir);
  renameSync(join(dir, UNFINISHED_MANIFEST), join(dir, MANIFEST_FILE));
  for (const changed of [dir, dirname(resolve(dir))]) await syncDirectory(changed);
}

export async function backupCommand(node: Address, dir: string, flags: CommonFlags): Promise<void> {
  const connection = connectionOf(flags);
  const output = new Output(flags);
  leftoversIn(dir);
  const groups = await readTopology(node, connection);
  const slotsOf = ({ slots }: Pick<Group, 'slots'>): string => slots.map(formatRange).join(',') || '-';
  if (flags.dryRun) {
    const plan = groups.map(({ id, slots }) => ({ id, slots, file: join(dir, fileOf(id)) }));
    output.result({ dryRun: true, groups: plan }, () => {
      output.table([['GROUP', 'SLOTS', 'FILE'], ...plan.map((each) => [shortId(each), slotsOf(each), each.file])]);
      output.line('Dry run: nothing was written.');
    });
    return;
  }
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const { copies, featureLevel, strayKeys } = await takeBackup(groups, dir, connection, output);
  const keys = copies.reduce((sum, copy) => sum + copy.keys, 0);
  const bytes = copies.reduce((sum, copy) => sum + copy.bytes, 0);
  await seal(dir, formatManifest(copies, featureLevel), bytes, output);
  output.result({ directory: dir, keys, bytes, strayKeys, groups: copies }, () => {
    const rows = copies.map((copy) => [shortId(copy), slotsOf(copy), copy.keys, formatBytes(copy.bytes)]);
    output.table([['GROUP', 'SLOTS', 'KEYS', 'SIZE'], ...rows]);
    if (strayKeys > 0)
      output.line(`Left out ${countOf(strayKeys, 'key')} in slots that their group neither owns nor imports.`);
    output.line(`Backed up ${countOf(keys, 'key')} to ${dir}.`);
  });
}
