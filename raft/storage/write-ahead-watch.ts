import { statSync } from 'node:fs';
import { open, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { unlessMissing } from './errors.js';
import { syncDirectory } from './sync-directory.js';

/**
 * LevelDB starts a new write-ahead file at each open and whenever its write buffer is full. A synced write then syncs the
 * file but not its name. This notices a new one at the cost of one `stat` for each write, and syncs the directory.
 */
export class WriteAheadWatch {
  /** The newest file whose name is durable. */
  private path = '';
  private sizeBytes = 0;
  private unsyncedUnderWay = 0;
  private hadUnsynced = false;

  constructor(private readonly directory: string) {}

  /** Other writes make the file grow too, so its size proves nothing while one is under way or just after. */
  async duringUnsynced(write: Promise<void>): Promise<void> {
    this.unsyncedUnderWay++;
    try {
      await write;
    } finally {
      this.unsyncedUnderWay--;
      this.hadUnsynced = true;
    }
  }

  /** Whether the synced write that just ended surely went to the known file. */
  tookLastWrite(): boolean {
    const isSoleWriter = this.unsyncedUnderWay === 0 && !this.hadUnsynced;
    const sizeBeforeBytes = this.sizeBytes;
    this.hadUnsynced = false;
    this.measure();
    return isSoleWriter && this.sizeBytes > sizeBeforeBytes;
  }

  async syncNewName(): Promise<void> {
    const path = (await this.files()).at(-1) ?? this.directory;
    if (path === this.path) return;
    await syncDirectory(this.directory);
    this.path = path;
    this.measure();
  }

  /** LevelDB closes a full file without a sync, and removes it only once a synced table has its content. */
  async syncAll(): Promise<void> {
    for (const path of await this.files()) {
      const file = await open(path, 'r+').catch(unlessMissing);
      await file?.datasync().finally(() => file.close());
    }
    await this.syncNewName();
  }

  /** Oldest first. */
  private async files(): Promise<string[]> {
    const names = (await readdir(this.directory)).filter((name) => /^\d+\.log$/.test(name));
    names.sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10));
    return names.map((name) => join(this.directory, name));
  }

  private measure(): void {
    this.sizeBytes = statSync(this.path, { throwIfNoEntry: false })?.size ?? 0;
  }
}
