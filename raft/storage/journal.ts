import { MalformedError } from '../codec/codec.js';
import { invariant } from '../core/invariant.js';
import type { BlockFile, Disk } from './disk.js';
import { DamageError } from './errors.js';
import { encodeFrame, type Frame, frameBlocks, framesIn } from './journal-frame.js';
import { MARK_NAME } from './log-mark.js';
import { replaceFile } from './small-file.js';

export const JOURNAL_NAME = 'log-journal';

/** Of the journal: the most that one frame takes, and how much is in use when its entries are moved on. */
const FRAME_SHARE = 1 / 4;
const DRAIN_SHARE = 1 / 4;

/** The frames of that generation which a start finds. */
export async function readJournal(disk: Disk, generation: number): Promise<Frame[]> {
  const { blockBytes, blockCount } = disk.journalShape;
  const file = await disk.open(JOURNAL_NAME);
  try {
    if (file.sizeBytes !== blockBytes * blockCount) throw new DamageError(JOURNAL_NAME, 'has the wrong size');
    const frames = framesIn(await file.read(0, file.sizeBytes), generation, blockBytes);
    // A generation is durable in the mark before its first frame is written, so no crash explains this.
    if (!frames) throw new DamageError(MARK_NAME, 'is older than the journal');
    return frames;
  } catch (error) {
    throw error instanceof MalformedError ? new DamageError(JOURNAL_NAME, `is malformed: ${error.message}`) : error;
  } finally {
    await file.close();
  }
}

/**
 * A ring of blocks in which a small batch is durable after one system call. The file never grows and all of it has been
 * written before, so the file system has nothing of its own to sync. That takes half the time of a synced write to
 * LevelDB. A frame's blocks are used again once they have been released.
 *
 * One write may be under way at a time.
 */
export class Journal {
  /** Where the next frame may start. It counts blocks since the file was opened, and so never wraps. */
  position = 0;
  private releasedPosition = 0;

  private constructor(
    private readonly file: BlockFile,
    private readonly blockBytes: number,
    private readonly blockCount: number,
  ) {}

  /** Replaces any journal with one that has no frame. */
  static create(disk: Disk): Promise<void> {
    const { blockBytes, blockCount } = disk.journalShape;
    return replaceFile(disk, JOURNAL_NAME, Buffer.alloc(blockBytes * blockCount));
  }

  /** All that the file holds may be overwritten from now on. */
  static async open(disk: Disk): Promise<Journal> {
    const { blockBytes, blockCount } = disk.journalShape;
    const file = await disk.openBlocks(JOURNAL_NAME, blockBytes * blockCount * FRAME_SHARE);
    return new Journal(file, blockBytes, blockCount);
  }

  get isFilling(): boolean {
    return this.position - this.releasedPosition >= this.blockCount * DRAIN_SHARE;
  }

  hasRoomFor(frame: Frame): boolean {
    const blocks = frameBlocks(frame, this.blockBytes);
    return (
      blocks <= this.blockCount * FRAME_SHARE &&
      this.startOf(blocks) + blocks <= this.releasedPosition + this.blockCount
    );
  }

  write(frame: Frame, generation: number): Promise<void> {
    const { offset, length } = this.place(frame, generation);
    return this.file.write(offset, length);
  }

  /** Blocks the thread until the frame is durable. */
  writeInline(frame: Frame, generation: number): void {
    const { offset, length } = this.place(frame, generation);
    this.file.writeInline(offset, length);
  }

  /** The frames before `position` are durable elsewhere. */
  release(position: number): void {
    this.releasedPosition = position;
  }

  close(): Promise<void> {
    return this.file.close();
  }

  /** A frame that would pass the end of the file starts at its beginning. */
  private startOf(blocks: number): number {
    const left = this.blockCount - (this.position % this.blockCount);
    return blocks <= left ? this.position : this.position + left;
  }

  private place(frame: Frame, generation: number): { offset: number; length: number } {
    const { blockBytes, blockCount } = this;
    const blocks = frameBlocks(frame, blockBytes);
    const start = this.startOf(blocks);
    this.position = start + blocks;
    invariant(this.position <= this.releasedPosition + blockCount, 'the journal overwrites only released frames');
    encodeFrame(this.file.buffer, frame, generation, blockBytes);
    return { offset: (start % blockCount) * blockBytes, length: blocks * blockBytes };
  }
}
