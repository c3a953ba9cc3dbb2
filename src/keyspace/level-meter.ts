import { DATABASES_LEVEL } from '../../shardgroups/databases.js';
import { FIRST_FEATURE_LEVEL, NEWER_VALUES_LEVEL } from '../../shardgroups/feature-level.js';
import { PART_HEADER_BYTES } from './large-value.js';
import { EXPIRING_HASH, STREAM } from './record.js';
import { measureItem, readKeyItem } from './snapshot-format.js';
import { isNewerStreamPart } from './streams/stream-parts.js';

/** Works out which feature level a group needs to take some keys in the chunk format, without building their values. */
export class LevelMeter {
  level = FIRST_FEATURE_LEVEL;
  /** Of the value whose parts come next. */
  #type: number | undefined;
  #previousKind = 0;

  /** Takes whole items, in order. Throws if one is malformed. */
  add(bytes: Buffer): void {
    for (let at = 0, end = 0; at < bytes.length; at = end) {
      end = at + measureItem(bytes, at, bytes.length, this.#type !== undefined);
      if (end > bytes.length) throw new Error('an item is cut short');
      if (this.#type === undefined) this.#addKey(bytes, at);
      else this.#addPart(bytes.subarray(at + PART_HEADER_BYTES, end));
    }
  }

  #addKey(bytes: Buffer, start: number): void {
    const { database, type, isInParts } = readKeyItem(bytes, start);
    if (database !== 0) this.#need(DATABASES_LEVEL);
    if (type === EXPIRING_HASH) this.#need(NEWER_VALUES_LEVEL);
    this.#type = isInParts ? type : undefined;
  }

  #addPart(part: Buffer): void {
    if (part.length === 0) this.#type = undefined;
    if (this.#type !== STREAM) return;
    if (isNewerStreamPart(part, this.#previousKind)) this.#need(NEWER_VALUES_LEVEL);
    this.#previousKind = part[0]!;
  }

  #need(level: number): void {
    this.level = Math.max(this.level, level);
  }
}
