import { randomUUID } from 'node:crypto';
import type { Argument } from '../../net/client.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import type { Item } from '../backup-files/items.js';
import type { LeaderLink } from './leader-link.js';

/** Small enough that a request takes the leader a few milliseconds. */
const BATCH_BYTES = 128 * 1024;

/** Sends one group its keys: in batches, or in parts if one is larger than a batch. One request is under way at a time. */
export class GroupLoader {
  readonly #batch = new ByteWriter();
  /** The key item of the value that is being gathered, and its parts that are not sent yet. */
  #head: Buffer | undefined;
  readonly #parts = new ByteWriter();
  #large: { readonly name: string; nextPart: number } | undefined;
  #underWay: Promise<unknown> = Promise.resolve();

  constructor(private readonly link: LeaderLink) {}

  /** A promise must be awaited before the next item. */
  add({ bytes, isFirst, isLast }: Item): Promise<void> | undefined {
    if (isFirst && isLast) {
      this.#batch.bytes(bytes);
    } else if (isFirst) {
      this.#head = bytes;
    } else {
      this.#parts.bytes(bytes);
      if (this.#parts.length >= BATCH_BYTES || (isLast && this.#large)) return this.#sendParts(isLast);
      if (!isLast) return undefined;
      this.#batch.bytes(this.#head!);
      this.#batch.bytes(this.#parts.take());
    }
    return this.#batch.length >= BATCH_BYTES ? this.#send('KEYS', this.#batch.take()) : undefined;
  }

  async finish(): Promise<void> {
    if (this.#batch.length > 0) await this.#send('KEYS', this.#batch.take());
    await this.#underWay;
  }

  async #sendParts(isLast: boolean): Promise<void> {
    if (!this.#large) {
      this.#large = { name: randomUUID(), nextPart: 1 };
      await this.#send('PART', this.#large.name, 0, this.#head!);
    }
    const { name } = this.#large;
    await this.#send('PART', name, this.#large.nextPart++, this.#parts.take());
    if (!isLast) return;
    this.#large = undefined;
    await this.#send('DROP', name);
  }

  async #send(...args: Argument[]): Promise<void> {
    await this.#underWay;
    this.#underWay = this.link.call('RAFT.LOAD', ...args);
    // Its failure is reported when it is next awaited.
    this.#underWay.catch(() => {});
  }
}
