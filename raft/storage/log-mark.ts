import { MalformedError } from '../codec/codec.js';
import type { Position } from '../core/entry.js';
import type { Disk } from './disk.js';
import { MAX_SUBLOGS } from './entry-parts.js';
import { readChecked, replaceFile, withChecksum } from './small-file.js';

export const MARK_NAME = 'log-mark';

/**
 * The log is synced through this position. LevelDB drops a damaged or missing end of its data in silence, and only a
 * record outside it tells that from a torn last write. The mark is also the one place where a change to several
 * sublogs can be made at once.
 */
export interface Mark extends Position {
  /** Records of an earlier era count only up to the mark. So raising it cuts a tail from every sublog in one step. */
  readonly era: number;
  /** Which set of stores holds the log. */
  readonly sublogCount: number;
  /** Only the journal's frames of this generation count. It is 0 while the log has no journal. */
  readonly generation: number;
  /** The stores are synced through this index. Later entries may be in the journal alone. */
  readonly storedIndex: number;
}

const COUNTER_BYTES = 6;
const AT = { index: 0, term: 6, era: 12, sublogCount: 18, generation: 19, storedIndex: 25 };
/** Without a journal a mark ends before the generation, as the first release expects. */
const SHORT_MARK_BYTES = AT.generation;
const MARK_BYTES = 31;

function encodeMark({ index, term, era, sublogCount, generation, storedIndex }: Mark): Buffer {
  const body = Buffer.allocUnsafe(generation > 0 ? MARK_BYTES : SHORT_MARK_BYTES);
  body.writeUIntBE(index, AT.index, COUNTER_BYTES);
  body.writeUIntBE(term, AT.term, COUNTER_BYTES);
  body.writeUIntBE(era, AT.era, COUNTER_BYTES);
  body[AT.sublogCount] = sublogCount;
  if (generation > 0) {
    body.writeUIntBE(generation, AT.generation, COUNTER_BYTES);
    body.writeUIntBE(storedIndex, AT.storedIndex, COUNTER_BYTES);
  }
  return withChecksum(body);
}

export function decodeMark(body: Buffer): Mark {
  const hasJournal = body.length === MARK_BYTES;
  if (!hasJournal && body.length !== SHORT_MARK_BYTES) throw new MalformedError('wrong length');
  const sublogCount = body[AT.sublogCount]!;
  if (sublogCount < 1 || sublogCount > MAX_SUBLOGS) throw new MalformedError(`${sublogCount} sublogs`);
  return {
    index: body.readUIntBE(AT.index, COUNTER_BYTES),
    term: body.readUIntBE(AT.term, COUNTER_BYTES),
    era: body.readUIntBE(AT.era, COUNTER_BYTES),
    sublogCount,
    generation: hasJournal ? body.readUIntBE(AT.generation, COUNTER_BYTES) : 0,
    storedIndex: body.readUIntBE(hasJournal ? AT.storedIndex : AT.index, COUNTER_BYTES),
  };
}

export function readMark(disk: Disk): Promise<Mark> {
  return readChecked(disk, MARK_NAME, decodeMark);
}

/** Durable on return. */
export function saveMark(disk: Disk, mark: Mark): Promise<void> {
  return replaceFile(disk, MARK_NAME, encodeMark(mark));
}

/** For a mark that only moves forward along the log. It is not synced, so it may lag after a power cut. */
export function advanceMark(disk: Disk, mark: Mark): void {
  disk.overwrite(MARK_NAME, encodeMark(mark));
}
