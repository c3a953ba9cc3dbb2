import type { Entry, Position } from '../core/entry.js';
import { DamageError } from './errors.js';
import { JOURNAL_NAME } from './journal.js';
import type { Mark } from './log-mark.js';
import type { RecordContext } from './log-record.js';
import { type LogSettings, ReadWindow, type Stretch } from './read-window.js';
import type { Found, Sublogs } from './sublogs.js';

const FIRST_SPAN = 64;

/** The sizes of entries are not known yet, so the stores are asked. `span` is a guess at how many entries fit. */
async function planStretch(sublogs: Sublogs, from: number, span: number, maxBytes: number): Promise<Stretch> {
  const through = Math.min(from + span - 1, sublogs.lastIndex);
  const sizeBytes = await sublogs.bytesWithin(from, through);
  if (sizeBytes <= maxBytes || through === from) return { from, through, sizeBytes };
  return planStretch(sublogs, from, Math.ceil((through - from) / 2), maxBytes);
}

/** All that freshly opened sublogs hold from `from` on, a stretch at a time. */
export async function* readAll(sublogs: Sublogs, from: number, settings: LogSettings): AsyncGenerator<Found[]> {
  const window = new ReadWindow(settings, (first, last) => sublogs.read(first, last));
  const { stretchBytes } = window;
  for (let next = from, span = FIRST_SPAN; next <= sublogs.lastIndex; ) {
    const stretch = await planStretch(sublogs, next, span, stretchBytes);
    while (!window.tryAdd(stretch)) {
      const found = await window.take();
      // The next read is under way while the caller works.
      const isAdded = window.tryAdd(stretch);
      yield found;
      if (isAdded) break;
    }
    next = stretch.through + 1;
    span = (next - stretch.from) * (stretch.sizeBytes * 2 <= stretchBytes ? 2 : 1);
  }
  while (window.first) yield await window.take();
}

/**
 * Visits the whole entries that follow each other after `baseIndex`. What comes after the first incomplete one is a
 * torn write, unless the mark or a later record says that the log was once synced past it: that is damage.
 */
export async function scanLog(
  sublogs: Sublogs,
  baseIndex: number,
  mark: Mark,
  settings: LogSettings,
  visit: (entry: Entry, context: RecordContext) => void,
): Promise<void> {
  let last: Position | undefined;
  let next = baseIndex + 1;
  /** The first thing that does not continue the log. */
  let stray: Found | undefined;
  let syncedIndex = mark.index;
  for await (const stretch of readAll(sublogs, next, settings)) {
    for (const found of stretch) {
      const { index, entry, records } = found;
      const head = records[0]!;
      if (index > mark.index && records.every(({ era }) => era < mark.era)) continue;
      if (stray || index !== next || !entry || (last && head.prevTerm !== last.term)) {
        stray ??= found;
        for (const record of records) syncedIndex = Math.max(syncedIndex, record.syncedIndex);
        continue;
      }
      if (index === mark.index && entry.term !== mark.term) {
        const finding = `has lost its end: entry ${index} is of term ${entry.term}, not ${mark.term}`;
        throw new DamageError(sublogs.blame(records), finding);
      }
      visit(entry, head);
      last = entry;
      next++;
    }
  }
  if (next > syncedIndex) return;
  const wasJournaled = mark.generation > 0 && next > mark.storedIndex && next <= mark.index;
  const name = wasJournaled ? JOURNAL_NAME : sublogs.blame(stray?.index === next ? stray.records : []);
  if (!stray) throw new DamageError(name, `has lost its end: it stops before entry ${next} of ${syncedIndex}`);
  throw new DamageError(name, `lacks entry ${next}, and no snapshot covers it`);
}
