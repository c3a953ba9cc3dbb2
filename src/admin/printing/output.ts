import { escapeControls } from '../../../config/config-error.js';
import { formatRange, type SlotRange } from '../../../shardgroups/slots.js';
import { Progress, type TextStream } from './progress.js';
import { formatTable } from './table.js';

const MAX_LISTED = 4;

export type Row = readonly (string | number)[];

/** `JSON.stringify` leaves the C1 controls and the marks that reorder a line as they are. */
function toJson(value: unknown): string {
  return JSON.stringify(value, undefined, 2).replace(/(?!\n)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) =>
    char
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4);
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${' KMGT'[power]}B`;
}

export function countOf(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Keeps a long list from filling the screen. */
export function firstOf(words: readonly string[], separator: string): string {
  const more = words.length > MAX_LISTED ? ` and ${words.length - MAX_LISTED} more` : '';
  return words.slice(0, MAX_LISTED).join(separator) + more;
}

export const describeRanges = (ranges: readonly SlotRange[]): string => firstOf(ranges.map(formatRange), ',') || 'none';

/**
 * All that a subcommand prints, with control characters spelled out. With `json`, standard output holds the result
 * alone, and the text for people goes to standard error.
 */
export class Output {
  readonly #json: boolean;
  readonly #text: TextStream;

  constructor({ json = false }: { readonly json?: boolean }, text?: TextStream) {
    this.#json = json;
    this.#text = text ?? (json ? process.stderr : process.stdout);
    // A reader that has left, such as `head`, is no reason to stop halfway through a change.
    if (!text) for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  }

  line(text = ''): void {
    this.#text.write(`${escapeControls(text)}\n`);
  }

  /** The first row is the heading. */
  table(rows: readonly Row[]): void {
    this.#text.write(`${formatTable(rows.map((row) => row.map((cell) => escapeControls(`${cell}`))))}\n`);
  }

  /** Print nothing else until it has ended. */
  progress(label: string): Progress {
    return new Progress(this.#text, escapeControls(label));
  }

  /** Shows `work` going through this many bytes. */
  async countBytes<T>(label: string, total: number, work: (onRead: (bytes: number) => void) => T): Promise<Awaited<T>> {
    const progress = this.progress(label);
    let done = 0;
    try {
      return await work((bytes) => {
        done += bytes;
        progress.update(done, total, formatBytes(done));
      });
    } finally {
      progress.end();
    }
  }

  /** Prints `value` with `json`, and else calls `describe`. */
  result(value: unknown, describe: () => void): void {
    if (this.#json) process.stdout.write(`${toJson(value)}\n`);
    else describe();
  }
}
