import { createHash } from 'node:crypto';
import type { Argv } from '../../protocol/argv.js';
import type { CommandInfo } from '../definition.js';
import { hasTrait } from '../traits.js';

/** Stands for the name of both `EVAL` and `EVALSHA`. */
const SCRIPT = 'script';

/**
 * 64 bits of what a token was used for, to tell a resend from a mistake. It guards no secret, since a token also has its
 * user's name. Fingerprints are on disk, so the same requests must give the same bits in every version.
 */
export class Fingerprint {
  high = 0;
  low = 0;

  reset(): void {
    this.high = 0x243f6a88;
    this.low = 0x13198a2e;
  }

  /** The command's name is at `position`. Its case does not count, nor whether a script comes as source or as SHA-1. */
  add(database: number, command: CommandInfo, argv: Argv, position: number): void {
    let next = position + (command.name.includes('|') ? 2 : 1);
    this.#addWord(database);
    this.#addWord(argv.count - position);
    if (hasTrait(command, 'runs-source')) {
      this.#addText(SCRIPT + createHash('sha1').update(argv.bytes(next++)).digest('hex'));
    } else if (hasTrait(command, 'runs-digest')) this.#addText(SCRIPT + argv.keyword(next++));
    else this.#addText(command.name);
    for (; next < argv.count; next++) this.#addBytes(argv.view, argv.start(next), argv.end(next));
  }

  #addText(text: string): void {
    this.#addWord(text.length);
    for (let i = 0; i < text.length; i++) this.#addWord(text.charCodeAt(i));
  }

  #addBytes(view: DataView, start: number, end: number): void {
    let at = start;
    this.#addWord(end - start);
    for (; at + 4 <= end; at += 4) this.#addWord(view.getInt32(at, true));
    let rest = 0;
    for (; at < end; at++) rest = (rest << 8) | view.getUint8(at);
    this.#addWord(rest);
  }

  /** Each step can be undone, so two runs of words that differ in one word never have the same bits. */
  #addWord(word: number): void {
    const high = Math.imul(this.high ^ word, 0x9e3779b1);
    const mixed = high ^ (high >>> 15);
    const low = Math.imul(this.low + mixed, 0x85ebca6b);
    this.low = low ^ (low >>> 13);
    this.high = (mixed + Math.imul(this.low, 0xc2b2ae35)) | 0;
  }
}
