// Hash tags: one that leads to each slot, and the slot to which a pattern confines its keys.
import { keySlot, SLOT_COUNT } from './slots.js';

const LETTERS = Buffer.from('0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz');
const TAG_BYTES = 3;
const WILDCARDS = [...Buffer.from('*?[\\')];
const [OPEN, CLOSE] = Buffer.from('{}');

let tags: Buffer | undefined;

/** Tries every tag of three letters, which takes a few milliseconds and reaches every slot. */
function findTags(): Buffer {
  const found = Buffer.alloc(SLOT_COUNT * TAG_BYTES);
  const tag = Buffer.alloc(TAG_BYTES);
  for (tag[0] of LETTERS) {
    for (tag[1] of LETTERS) {
      for (tag[2] of LETTERS) {
        const at = keySlot(tag, 0, TAG_BYTES) * TAG_BYTES;
        if (found[at] === 0) found.set(tag, at);
      }
    }
  }
  return found;
}

/** What goes between the braces. */
export function tagOf(slot: number): string {
  tags ??= findTags();
  return tags.toString('latin1', slot * TAG_BYTES, (slot + 1) * TAG_BYTES);
}

/** The one slot of all keys that a glob can match: it has no wildcard, or a whole hash tag before the first. */
export function slotOfPattern(pattern: Buffer): number | undefined {
  const literalEnd = Math.min(
    pattern.length,
    ...WILDCARDS.map((byte) => pattern.indexOf(byte)).filter((at) => at >= 0),
  );
  const open = pattern.indexOf(OPEN!);
  const close = open < 0 ? -1 : pattern.indexOf(CLOSE!, open);
  const hasTag = close > open + 1 && close < literalEnd;
  return hasTag || literalEnd === pattern.length ? keySlot(pattern, 0, literalEnd) : undefined;
}
