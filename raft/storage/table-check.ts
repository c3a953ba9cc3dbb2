import { type FileHandle, open, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { MalformedError } from '../codec/codec.js';
import { crc32c } from '../codec/crc32c.js';
import { unlessMissing } from './errors.js';

/*
 * LevelDB writes a checksum after each block of a table, but `level` cannot make it read them. It then trusts the
 * lengths in a damaged block, and aborts the process on an assertion. So the checksums are read here first.
 */
const FOOTER_BYTES = 48;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');
/** After each block: a byte for its compression, then the checksum of the block and that byte. */
const TRAILER_BYTES = 5;
const CHECKSUM_MASK = 0xa282ead8;
const MAX_VARINT_BYTES = 7;
/** What one task holds of its table at a time. */
export const TABLE_PAGE_BYTES = 1024 * 1024;

class Varints {
  at = 0;

  constructor(private readonly bytes: Buffer) {}

  next(): number {
    let value = 0;
    for (let i = 0; i < MAX_VARINT_BYTES && this.at < this.bytes.length; i++) {
      const byte = this.bytes[this.at++]!;
      value += (byte & 0x7f) * 128 ** i;
      if (byte < 0x80) return value;
    }
    throw new MalformedError('a number does not end');
  }
}

/** Reads a table's blocks through one page of memory, which serves many if they are asked for in order. */
class Blocks {
  private readonly page: Buffer;
  private pageStart = 0;
  private pageEnd = 0;

  constructor(
    private readonly file: FileHandle,
    private readonly end: number,
  ) {
    this.page = Buffer.allocUnsafe(Math.min(end, TABLE_PAGE_BYTES));
  }

  /** Checks the block of the next handle, and gives its place. */
  async check(handles: Varints): Promise<{ offset: number; length: number }> {
    const [offset, length] = [handles.next(), handles.next()];
    if (offset + length + TRAILER_BYTES > this.end) throw new MalformedError('a block lies outside the file');
    const checksumAt = offset + length + 1;
    let crc = 0;
    for (let at = offset; at < checksumAt; at = Math.min(checksumAt, this.pageEnd)) {
      crc = crc32c((await this.from(at, 1)).subarray(0, checksumAt - at), crc);
    }
    const masked = (((crc >>> 15) | (crc << 17)) + CHECKSUM_MASK) >>> 0;
    if (masked !== (await this.from(checksumAt, 4)).readUInt32LE()) throw new MalformedError('wrong checksum');
    return { offset, length };
  }

  async read(handles: Varints): Promise<Buffer> {
    const { offset, length } = await this.check(handles);
    return (await this.file.read(Buffer.alloc(length), 0, length, offset)).buffer;
  }

  /** The rest of the page from `offset` on, at least `minBytes`. */
  private async from(offset: number, minBytes: number): Promise<Buffer> {
    if (offset < this.pageStart || offset + minBytes > this.pageEnd) {
      const { bytesRead } = await this.file.read(this.page, 0, this.page.length, offset);
      if (bytesRead < minBytes) throw new MalformedError('the file has shrunk');
      this.pageStart = offset;
      this.pageEnd = offset + bytesRead;
    }
    return this.page.subarray(offset - this.pageStart, this.pageEnd - this.pageStart);
  }
}

/** Throws `MalformedError`. A table without its footer passes: it was never finished, or LevelDB refuses it itself. */
async function checkTable(file: FileHandle): Promise<void> {
  const blocksEnd = (await file.stat()).size - FOOTER_BYTES;
  if (blocksEnd < 0) return;
  const footer = (await file.read(Buffer.alloc(FOOTER_BYTES), 0, FOOTER_BYTES, blocksEnd)).buffer;
  if (!footer.subarray(-MAGIC.length).equals(MAGIC)) return;
  const blocks = new Blocks(file, blocksEnd);

  // The footer points to two blocks that list the others, each as a key and a handle, before a table of offsets.
  const listHandles = new Varints(footer);
  for (const list of [await blocks.read(listHandles), await blocks.read(listHandles)]) {
    const end = list.length - 4 * (list.readUInt32LE(list.length - 4) + 1);
    for (const entries = new Varints(list); entries.at < end; ) {
      const [_sharedKeyBytes, keyBytes, _handleBytes] = [entries.next(), entries.next(), entries.next()];
      entries.at += keyBytes;
      await blocks.check(entries);
    }
  }
}

async function isDamaged(path: string): Promise<boolean> {
  const file = await open(path, 'r').catch(unlessMissing);
  try {
    if (file) await checkTable(file);
    return false;
  } catch (error) {
    if (error instanceof MalformedError) return true;
    throw error;
  } finally {
    await file?.close();
  }
}

/** The paths of the damaged tables in a LevelDB directory. It may not exist, and its owner may be deleting tables. */
export async function findDamagedTables(directory: string, taskCount: number): Promise<string[]> {
  const names = (await readdir(directory).catch(unlessMissing)) ?? [];
  const unchecked = names.filter((name) => name.endsWith('.ldb')).map((name) => join(directory, name));
  const damaged: string[] = [];
  const runTask = async (): Promise<void> => {
    for (let path = unchecked.pop(); path; path = unchecked.pop()) if (await isDamaged(path)) damaged.push(path);
  };
  await Promise.all(Array.from({ length: taskCount }, runTask));
  return damaged.sort();
}
