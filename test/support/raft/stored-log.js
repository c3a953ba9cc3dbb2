import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Directory, SNAPSHOT_NAME } from '#raft/storage/directory.js';
import { SnapshotReader } from '#raft/storage/snapshot-file.js';
import { Storage } from '#raft/storage/storage.js';

export const IDENTITY = { groupId: 'a'.repeat(32), nodeId: 1, removed: false };
export const MEMBERSHIP = {
  members: [{ id: 1, address: '127.0.0.1:1', voting: true, joinToken: '' }],
  retiredIds: [7],
};
export const FIRST_ENTRY = { index: 1, term: 1, kind: 'members', membership: MEMBERSHIP };

/** A directory of the first format has no journal, and a slow disk has no inline writes. */
export const JOURNAL_USES = ['no journal', 'a journal', 'an inline journal'];

const STILL_CLOCK = { monotonicMs: () => 0 };
const PIECE_BYTES = 7;

/** Cuts the start of an entry into pieces, each of which has its first byte as its key. */
export function splitter(data, startPiece) {
  for (let offset = 0; offset < Math.min(data.length, 10 * PIECE_BYTES); offset += PIECE_BYTES)
    startPiece(offset, data[offset]);
}

/** An entry that `splitter` cuts into one piece for each of `keys`. */
export function spreadEntry(index, term, keys) {
  const pieces = keys.map((key) => Buffer.alloc(PIECE_BYTES, `${String.fromCharCode(key)}${index}/${term} `));
  return { index, term, kind: 'data', data: Buffer.concat(pieces) };
}

export function logOptions(sublogCount = 1, taskCount = sublogCount) {
  return { settings: { aofPhysicalSublogCount: sublogCount, aofReplayTaskCount: taskCount }, splitter };
}

/** Data entries whose content names their position. */
export function entries(from, through, term, sizeBytes = 20) {
  return Array.from({ length: through - from + 1 }, (_, i) => ({
    index: from + i,
    term,
    kind: 'data',
    data: Buffer.alloc(sizeBytes, `${from + i}/${term} `),
  }));
}

/** Gives each test of the suite an empty directory, as `.path`. */
export function temporaryDirectory() {
  const directory = { path: '' };
  beforeEach(() => {
    directory.path = mkdtempSync(join(tmpdir(), 'shardraft-storage-'));
  });
  afterEach(() => rmSync(directory.path, { recursive: true, force: true }));
  return directory;
}

export async function readChunks(disk, name) {
  const reader = await SnapshotReader.open(disk, name);
  try {
    const chunks = [];
    for (let chunk = await reader.next(); chunk; chunk = await reader.next()) chunks.push(chunk);
    return { meta: reader.meta, chunks };
  } finally {
    await reader.close();
  }
}

/** All that a start finds on the disk, or undefined if it holds no member. */
export async function contentOf(disk, sublogCount = 1) {
  const directory = await Directory.open(disk, logOptions(sublogCount));
  try {
    if (!directory.hasMember) return undefined;
    const { identity, vote, log, snapshot } = await directory.recover(0);
    return {
      identity,
      vote,
      snapshot: snapshot.index > 0 ? await readChunks(disk, SNAPSHOT_NAME) : undefined,
      entries: await directory.logStore.read(log.baseIndex + 1, log.lastIndex),
    };
  } finally {
    await directory.close();
  }
}

/** A member's storage, driven one awaited step at a time. */
export class StoredMember {
  #lastWriteId = 0;
  #waiting = new Map();

  /** Founds a group if the disk holds no member. `journal` is one of `JOURNAL_USES`. */
  static async open(disk, { logFsync = true, sublogCount = 1, journal = 'no journal' } = {}) {
    const directory = await Directory.open(disk, logOptions(sublogCount));
    if (!directory.hasMember) await directory.createMember(IDENTITY, [FIRST_ENTRY]);
    const member = new StoredMember(directory, await directory.recover(0), { logFsync });
    if (journal !== 'no journal') await directory.raiseFormat(2);
    member.storage.pace.allowsInline = () => journal === 'an inline journal';
    return member;
  }

  constructor(directory, recovered, settings) {
    this.directory = directory;
    this.recovered = recovered;
    this.storage = new Storage(directory, recovered.snapshot, settings, STILL_CLOCK, {
      onDurable: (writeId) => {
        for (const [id, { resolve }] of this.#waiting) if (id <= writeId) resolve();
      },
      onSynced() {},
      onFailure: (error) => {
        for (const { reject } of this.#waiting.values()) reject(error);
      },
    });
  }

  /** Resolves when the write is reported durable. */
  save(parts, received) {
    const write = { id: ++this.#lastWriteId, entries: [], prevTerm: 0, commitIndex: 0, ...parts };
    return new Promise((resolve, reject) => {
      this.#waiting.set(write.id, { resolve, reject });
      if (this.storage.saveInline(write)) resolve();
      else this.storage.save(write, received);
    });
  }

  async takeSnapshot(snapshot) {
    await this.storage.adoptSnapshot(await this.#write(snapshot));
  }

  async install(snapshot) {
    await this.save({ snapshot: snapshot.meta }, await this.#write(snapshot));
  }

  /** Leaves the files as a kill would: what only the journal has stays there. */
  async abandon() {
    await this.storage.queue;
    await this.storage.dropping;
    await this.directory.close();
  }

  async close() {
    await this.storage.settle();
    await this.directory.close();
  }

  async #write({ meta, chunks }) {
    const writer = await this.storage.createSnapshot(meta);
    for (const chunk of chunks) await writer.add(chunk);
    await writer.finish();
    return writer;
  }
}

export function snapshotAt(index, term) {
  return {
    meta: { index, term, membership: MEMBERSHIP },
    chunks: [Buffer.from(`state ${index}`), Buffer.from('more')],
  };
}

/** Runs `work` until its disk operation number `step` would take effect. Resolves to whether it got that far. */
export function interrupt(platter, step, work) {
  return new Promise((resolve, reject) => {
    let left = step;
    const count = () => {
      if (left-- > 0) return;
      platter.kill();
      resolve(true);
    };
    const disk = platter.mount(count, count);
    work(disk).then(() => resolve(false), reject);
  });
}
