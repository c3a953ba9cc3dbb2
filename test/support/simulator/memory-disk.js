import { DamageError, LockedError } from '#raft/storage/errors.js';

const NO_BYTES = Buffer.alloc(0);
/** Few, so that callers must page. */
const RECORDS_PER_READ = 7;
/** Small, so that a run wraps the journal, fills it, and has batches that are too large for it. */
export const JOURNAL_SHAPE = { blockBytes: 128, blockCount: 32 };
const SECTOR_BYTES = 64;
const IN_PLACE_SYNC_SHARE = 0.4;

/** Of a file that is overwritten in place, any sectors may have reached the disk. */
function tornInPlace({ bytes, syncedBytes }, random) {
  const torn = Buffer.from(syncedBytes);
  const share = random();
  for (let at = 0, changed = 0; at < bytes.length; at += SECTOR_BYTES) {
    if (bytes.compare(torn, at, at + SECTOR_BYTES, at, at + SECTOR_BYTES) === 0) continue;
    // The second term lets a `random` that always gives the same number tear a write too.
    if ((random() + changed++ / 3) % 1 < 1.5 * share) bytes.copy(torn, at, at, at + SECTOR_BYTES);
  }
  return torn;
}

function tornAtEnd({ bytes, syncedBytes }, random) {
  const length = syncedBytes.length + Math.floor(random() * (bytes.length - syncedBytes.length + 1));
  return random() < 0.4 ? syncedBytes : bytes.subarray(0, length);
}

function applyChanges(records, changes) {
  for (const { key, value } of changes) {
    if (value) records.set(key, value);
    else records.delete(key);
  }
}

/**
 * What a disk holds, and how much of that would survive a power cut. It outlives the processes that mount it.
 * A file is `{ bytes, syncedBytes }`, and a store is `{ records, synced, unsynced }`, where `unsynced` lists batches.
 */
export class Platter {
  files = new Map();
  stores = new Map();
  /** The names as of the last sync of the directory. */
  #syncedFiles = new Map();
  #mounts = new Set();

  /**
   * `wait(kind, share)` resolves when an operation ('read', 'write' or 'sync') has had that share of its usual time, or
   * rejects to fail it. `block` is the same for an operation that holds the thread, and so returns or throws.
   */
  mount(wait = async () => {}, block = () => {}) {
    const disk = new MemoryDisk(this, wait, block);
    this.#mounts.add(disk);
    return disk;
  }

  syncNames() {
    this.#syncedFiles = new Map(this.files);
  }

  /** The process dies: nothing that it started goes on, and all that it wrote stays. */
  kill() {
    for (const disk of this.#mounts) disk.isDead = true;
    this.#mounts.clear();
    for (const store of this.stores.values()) store.isLocked = false;
  }

  /** The machine dies: of what was not synced, `random` decides how much is lost. Returns whether anything was. */
  cutPower(random) {
    this.kill();
    let lost = false;
    if (random() < 0.5) this.files = new Map(this.#syncedFiles);
    for (const file of this.files.values()) {
      const { bytes, syncedBytes } = file;
      if (bytes === syncedBytes) continue;
      file.bytes = file.syncedBytes = (file.hasBlocks ? tornInPlace : tornAtEnd)(file, random);
      lost ||= !file.bytes.equals(bytes);
    }
    for (const store of this.stores.values()) {
      const kept = Math.floor(random() * (store.unsynced.length + 1));
      lost ||= kept < store.unsynced.length;
      for (const changes of store.unsynced.splice(0).slice(0, kept)) applyChanges(store.synced, changes);
      store.records = new Map(store.synced);
    }
    this.syncNames();
    return lost;
  }
}

/** The in-memory twin of `FileDisk`. */
class MemoryDisk {
  location = 'memory';
  journalShape = JOURNAL_SHAPE;
  isDead = false;
  #platter;
  #wait;
  #block;

  constructor(platter, wait, block) {
    this.#block = block;
    this.#platter = platter;
    this.#wait = wait;
  }

  /** A dead process's operations never finish. */
  async #step(kind, share = 1) {
    if (!this.isDead) await this.#wait(kind, share);
    if (this.isDead) await new Promise(() => {});
  }

  /** Throwing is the only way to end the turn of a process that has died in it. */
  #inlineStep(kind, share = 1) {
    if (!this.isDead) this.#block(kind, share);
    if (this.isDead) throw new Error('the process is dead');
  }

  async list() {
    await this.#step('read');
    return [...this.#platter.files.keys(), ...this.#platter.stores.keys()];
  }

  async create(name) {
    await this.#step('write');
    const file = { bytes: NO_BYTES, syncedBytes: NO_BYTES };
    this.#platter.files.set(name, file);
    return {
      append: async (bytes) => {
        await this.#step('write');
        file.bytes = Buffer.concat([file.bytes, bytes]);
      },
      sync: async () => {
        const { bytes } = file;
        await this.#step('sync');
        file.syncedBytes = bytes;
      },
      close: async () => {},
    };
  }

  async open(name) {
    await this.#step('read');
    const bytes = this.#platter.files.get(name)?.bytes;
    if (!bytes) throw new DamageError(name, 'is missing');
    return {
      sizeBytes: bytes.length,
      read: async (offset, length) => {
        await this.#step('read');
        return Buffer.from(bytes.subarray(offset, offset + length));
      },
      close: async () => {},
    };
  }

  async openBlocks(name, bufferBytes) {
    await this.#step('read');
    const file = this.#platter.files.get(name);
    const buffer = Buffer.alloc(bufferBytes);
    file.hasBlocks = true;
    const change = (offset, length) => {
      file.bytes = Buffer.from(file.bytes);
      buffer.copy(file.bytes, offset, 0, length);
    };
    return {
      buffer,
      write: async (offset, length) => {
        await this.#step('write');
        change(offset, length);
        await this.#step('sync', IN_PLACE_SYNC_SHARE);
        file.syncedBytes = file.bytes;
      },
      writeInline: (offset, length) => {
        this.#inlineStep('write');
        change(offset, length);
        this.#inlineStep('sync', IN_PLACE_SYNC_SHARE);
        file.syncedBytes = file.bytes;
      },
      close: async () => {},
    };
  }

  async rename(from, to) {
    await this.#step('write');
    const { files } = this.#platter;
    if (!files.has(from)) throw new Error(`no file ${from} to rename`);
    files.set(to, files.get(from));
    files.delete(from);
    await this.#syncNames();
  }

  async remove(name) {
    await this.#step('write');
    const store = this.#platter.stores.get(name);
    if (store) {
      if (store.isLocked) throw new Error(`the store ${name} is removed while it is open`);
      // A store is many files, and a crash may come between them.
      store.isBroken = true;
      await this.#step('write');
      this.#platter.stores.delete(name);
    }
    this.#platter.files.delete(name);
    await this.#syncNames();
  }

  async #syncNames() {
    await this.#step('sync');
    this.#platter.syncNames();
  }

  overwrite(name, bytes) {
    const file = this.#platter.files.get(name);
    if (!this.isDead) file.bytes = Buffer.concat([bytes, file.bytes.subarray(bytes.length)]);
  }

  async openStore(name, createIfMissing) {
    await this.#step('read');
    // Of several stores that open at once, one may have met the kill just after another passed its step.
    if (this.isDead) await this.#step('read');
    const { stores } = this.#platter;
    if (!stores.has(name) && !createIfMissing) throw new DamageError(name, 'is missing');
    const store = stores.get(name) ?? { records: new Map(), synced: new Map(), unsynced: [] };
    if (store.isLocked) throw new LockedError(this.location);
    if (store.isBroken) throw new DamageError(name, 'cannot be read: it is half removed');
    stores.set(name, store);
    store.isLocked = true;
    const write = async (changes, sync) => {
      await this.#step('write');
      applyChanges(store.records, changes);
      store.unsynced.push(changes);
      if (!sync) return;
      await this.#step('sync');
      for (const batch of store.unsynced.splice(0, store.unsynced.indexOf(changes) + 1))
        applyChanges(store.synced, batch);
    };
    // LevelDB moves what it recovers into synced files.
    await write([], true);
    const keys = (isWanted) => [...store.records.keys()].filter(isWanted).sort((a, b) => a - b);
    const recordAt = (key) => ({ key, value: Buffer.from(store.records.get(key)) });
    const dropBelow = async (limit) => {
      const changes = keys((key) => key < limit).map((key) => ({ key, value: undefined }));
      await write(changes.splice(0, changes.length >> 1), false);
      await write(changes, false);
    };
    return {
      write,
      sync: () => write([], true),
      read: async (from, through) => {
        await this.#step('read');
        return keys((key) => key >= from && key <= through)
          .slice(0, RECORDS_PER_READ)
          .map(recordAt);
      },
      last: async () => {
        await this.#step('read');
        return keys(() => true)
          .slice(-1)
          .map(recordAt)[0];
      },
      bytesWithin: async (from, through) => {
        await this.#step('read');
        return keys((key) => key >= from && key <= through).reduce(
          (sum, key) => sum + store.records.get(key).length,
          0,
        );
      },
      clear: async () => {
        await dropBelow(Infinity);
        await write([], true);
      },
      dropBelow,
      close: async () => {
        store.isLocked = false;
      },
    };
  }

  close() {}
}
