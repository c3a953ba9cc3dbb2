import { escapeControls } from '../../../config/config-error.js';

const BAR_WIDTH = 24;
const REDRAW_EVERY_MS = 100;
const LINE_EVERY_MS = 5000;
const CLEAR_LINE = '\r\x1b[K';

export type TextStream = NodeJS.WritableStream & { readonly isTTY?: boolean; readonly columns?: number };

/** A bar on a terminal. Elsewhere, a plain line every few seconds. */
export class Progress {
  readonly #stream: TextStream;
  readonly #label: string;
  readonly #drawsBar: boolean;
  #shownAtMs = performance.now();

  constructor(stream: TextStream, label: string) {
    this.#stream = stream;
    this.#label = label;
    this.#drawsBar = stream.isTTY === true && process.env.TERM !== 'dumb';
  }

  /** Cheap enough to call for every batch. A `total` of 0 is unknown. */
  update(done: number, total: number, detail = ''): void {
    const now = performance.now();
    if (now - this.#shownAtMs < (this.#drawsBar ? REDRAW_EVERY_MS : LINE_EVERY_MS)) return;
    this.#shownAtMs = now;
    const share = total > 0 ? Math.min(Math.max(done / total, 0), 1) : undefined;
    const percent = share === undefined ? '' : `${Math.floor(100 * share)}% `;
    const text = `${percent}${escapeControls(detail)}`.trimEnd();
    if (!this.#drawsBar) {
      this.#stream.write(`${this.#label}: ${text}\n`);
      return;
    }
    const bar = share === undefined ? '' : `[${'#'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] `;
    // A line that wraps could not be drawn over.
    this.#stream.write(CLEAR_LINE + `${this.#label} ${bar}${text}`.slice(0, (this.#stream.columns || 80) - 1));
  }

  /** Takes the bar away. Call it in a `finally`, so that an error starts on a clean line. */
  end(): void {
    if (this.#drawsBar) this.#stream.write(CLEAR_LINE);
  }
}
