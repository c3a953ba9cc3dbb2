import { asBoolean, asCounter, asFields, asNodeId, asText, pack, unpack } from '../codec/codec.js';
import type { Entry, SnapshotMeta, Vote } from '../core/entry.js';
import { MAX_NODE_ID, NO_MEMBERS, NO_NODE, type NodeId } from '../core/membership.js';
import type { Disk } from './disk.js';
import { DamageError } from './errors.js';
import { JOURNAL_NAME } from './journal.js';
import { MARK_NAME } from './log-mark.js';
import { LogStore, type RecoveredLog } from './log-store.js';
import { readChecked, readSmallFile, replaceFile, UNFINISHED_SUFFIX, withChecksum } from './small-file.js';
import { SnapshotReader } from './snapshot-file.js';
import { isSublogName, LOG_NAME, type LogOptions } from './sublogs.js';

/** A directory has the first format until its node raises it, so that the first release can still open it. */
const FIRST_FORMAT_VERSION = 1;
/** The newest that this version reads. A node raises its directory to its group's feature level, so the two rise together. */
export const FORMAT_VERSION = 2;
/** The first release would not see the entries in a journal. */
const JOURNAL_FORMAT_VERSION = 2;
export const SNAPSHOT_NAME = 'snapshot';
const FORMAT_NAME = 'format';
const IDENTITY_NAME = 'identity';
const VOTE_NAME = 'vote';
/** While this is present, no other file counts. It tells an interrupted start, or an erasure, from files that were lost. */
const CREATING_NAME = 'creating';

const MEMBER_FILES = [IDENTITY_NAME, VOTE_NAME, MARK_NAME];
const OWN_FILES = [...MEMBER_FILES, FORMAT_NAME, CREATING_NAME, SNAPSHOT_NAME, JOURNAL_NAME];
const NO_SNAPSHOT: SnapshotMeta = { index: 0, term: 0, membership: NO_MEMBERS };

/** Whether a node may create, replace or remove something of that name in its directory. */
export function isReservedName(name: string): boolean {
  return [...OWN_FILES, LOG_NAME].includes(name) || isSublogName(name) || name.endsWith(UNFINISHED_SUFFIX);
}

export interface Identity {
  readonly groupId: string;
  readonly nodeId: NodeId;
  readonly removed: boolean;
  /** From a forced recovery until the node has compared its slots with the other groups'. */
  readonly isRecovering?: true;
  /** For as long: the address of a node of another group, if the operator named one. */
  readonly recoveryContact?: string;
}

export interface SnapshotSummary {
  readonly index: number;
  readonly sizeBytes: number;
}

/** What a member finds on its disk. */
export interface Recovered extends RecoveredLog {
  readonly identity: Identity;
  readonly vote: Vote;
  readonly snapshot: SnapshotSummary;
}

function decodeIdentity(body: Buffer): Identity {
  const { groupId, nodeId, removed, isRecovering, recoveryContact } = asFields(unpack(body));
  const identity = { groupId: asText(groupId), nodeId: asNodeId(nodeId), removed: asBoolean(removed) };
  if (isRecovering !== true) return identity;
  return {
    ...identity,
    isRecovering,
    ...(recoveryContact !== undefined && { recoveryContact: asText(recoveryContact) }),
  };
}

function decodeVote(body: Buffer): Vote {
  const { term, votedFor, grantMs } = asFields(unpack(body));
  const vote = { term: asCounter(term), votedFor: asCounter(votedFor, MAX_NODE_ID) };
  return grantMs === undefined ? vote : { ...vote, grantMs: asCounter(grantMs) };
}

function writeFormat(disk: Disk, version: number): Promise<void> {
  return replaceFile(disk, FORMAT_NAME, Buffer.from(`shardraft data format ${version}\n`));
}

async function readFormat(disk: Disk): Promise<number> {
  const text = (await readSmallFile(disk, FORMAT_NAME)).toString('latin1');
  const version = Number(/^shardraft data format ([1-9]\d{0,8})\n$/.exec(text)?.[1]);
  if (Number.isNaN(version)) throw new DamageError(FORMAT_NAME, 'does not name a format');
  if (version > FORMAT_VERSION) {
    throw new Error(
      `the data directory ${disk.location} has format ${version}, and this shardraft reads formats up to ${FORMAT_VERSION}; run a newer shardraft`,
    );
  }
  return version;
}

/**
 * A locked data directory: which files it has, and how they are made and checked. It belongs to a member of a group or
 * to no group, and a crash never leaves it in between. A member's file that is missing or corrupt is a `DamageError`,
 * never a fresh start, since the node may have forgotten a vote or an entry that it acknowledged.
 */
export class Directory {
  private constructor(
    readonly disk: Disk,
    readonly logStore: LogStore,
    /** False until the node has founded or joined a group. */
    public hasMember: boolean,
    private format: number,
  ) {}

  static async open(disk: Disk, options: LogOptions): Promise<Directory> {
    const names = await disk.list();
    const has = (name: string): boolean => names.includes(name);
    const format = has(FORMAT_NAME) ? await readFormat(disk) : FIRST_FORMAT_VERSION;
    const hasMember = !has(CREATING_NAME) && [...MEMBER_FILES, SNAPSHOT_NAME, JOURNAL_NAME].some(has);
    const missing = hasMember && [FORMAT_NAME, ...MEMBER_FILES, LOG_NAME].find((name) => !has(name));
    if (missing) throw new DamageError(missing, 'is missing');

    // The store's lock guards the whole directory, so nothing is changed before it is held.
    const store = await disk.openStore(LOG_NAME, !hasMember, {
      setSize: 1,
      taskCount: options.settings.aofReplayTaskCount,
    });
    try {
      if (!hasMember && !has(CREATING_NAME) && (names.some(isSublogName) || (await store.last()))) {
        throw new DamageError(IDENTITY_NAME, 'is missing');
      }
      for (const name of names) {
        if (name.endsWith(UNFINISHED_SUFFIX) && OWN_FILES.includes(name.split('.')[0]!)) await disk.remove(name);
      }
      if (!has(FORMAT_NAME)) await writeFormat(disk, format);
    } catch (error) {
      await store.close();
      throw error;
    }
    return new Directory(disk, new LogStore(disk, store, options), hasMember, format);
  }

  /** Makes this a member's directory, all at once or not at all. `entries` start the log of a new group. */
  async createMember(identity: Identity, entries: readonly Entry[]): Promise<void> {
    await this.erase();
    await this.saveIdentity(identity);
    await this.saveVote({ term: entries.at(-1)?.term ?? 0, votedFor: NO_NODE });
    await this.logStore.create();
    await this.logStore.append([{ entries, prevTerm: 0, commitIndex: entries.length }], true);
    await this.disk.remove(CREATING_NAME);
    this.hasMember = true;
  }

  /** Makes this the directory of a node in no group, all at once or not at all. */
  async erase(): Promise<void> {
    await replaceFile(this.disk, CREATING_NAME, new Uint8Array(0));
    this.hasMember = false;
    for (const name of await this.disk.list()) {
      if ([SNAPSHOT_NAME, JOURNAL_NAME, ...MEMBER_FILES].includes(name)) await this.disk.remove(name);
    }
    await this.logStore.erase();
    if (this.format > FIRST_FORMAT_VERSION) await writeFormat(this.disk, FIRST_FORMAT_VERSION);
    this.format = FIRST_FORMAT_VERSION;
  }

  async raiseFormat(version: number): Promise<void> {
    if (version <= this.format) return;
    await writeFormat(this.disk, version);
    this.format = version;
    if (version >= JOURNAL_FORMAT_VERSION) this.logStore.allowJournal();
  }

  /** Reads and checks all that is stored. */
  async recover(maxCacheBytes: number): Promise<Recovered> {
    const identity = await readChecked(this.disk, IDENTITY_NAME, decodeIdentity);
    const vote = await readChecked(this.disk, VOTE_NAME, decodeVote);
    const { meta, sizeBytes } = await this.checkSnapshot();
    const recovered = await this.logStore.recover(meta, maxCacheBytes);
    if (this.format >= JOURNAL_FORMAT_VERSION) this.logStore.allowJournal();
    const { log } = recovered;
    // A term is saved before any entry of it, so this is an older copy of the file.
    if (log.lastTerm > vote.term) {
      throw new DamageError(VOTE_NAME, `has term ${vote.term}, which is behind the log's term ${log.lastTerm}`);
    }
    return { ...recovered, identity, vote, snapshot: { index: meta.index, sizeBytes } };
  }

  saveIdentity(identity: Identity): Promise<void> {
    return replaceFile(this.disk, IDENTITY_NAME, withChecksum(pack(identity)));
  }

  saveVote(vote: Vote): Promise<void> {
    return replaceFile(this.disk, VOTE_NAME, withChecksum(pack(vote)));
  }

  async close(): Promise<void> {
    await this.logStore.close();
    this.disk.close();
  }

  private async checkSnapshot(): Promise<{ meta: SnapshotMeta; sizeBytes: number }> {
    if (!(await this.disk.list()).includes(SNAPSHOT_NAME)) return { meta: NO_SNAPSHOT, sizeBytes: 0 };
    const reader = await SnapshotReader.open(this.disk, SNAPSHOT_NAME);
    try {
      while (await reader.next());
      return { meta: reader.meta, sizeBytes: reader.sizeBytes };
    } finally {
      await reader.close();
    }
  }
}
