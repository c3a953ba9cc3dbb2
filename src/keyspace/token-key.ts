// The key of a token is a hash tag for its slot, and then the token.

import { keySlot, SLOT_COUNT } from '../../shardgroups/slots.js';
import { copyView, viewOf } from '../protocol/bytes.js';

export const MAX_TOKEN_BYTES = 256;
/** `{`, two bytes, and `}`. */
export const TAG_BYTES = 4;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

let tags: Uint16Array | undefined;

/** For each slot, the highest two bytes that hash to it and can be a tag. They are on disk, so this must never change. */
function findTags(): Uint16Array {
  const found = new Uint16Array(SLOT_COUNT);
  const bytes = Buffer.alloc(2);
  for (let tag = 0; tag <= 0xffff; tag++) {
    bytes[0] = tag >>> 8;
    bytes[1] = tag & 0xff;
    if (bytes[0] !== CLOSE_BRACE && bytes[1] !== CLOSE_BRACE) found[keySlot(bytes, 0, 2)] = tag;
  }
  return found;
}

/** Writes the key of the token `source[start, end)` at the start of `target`, and returns its length. */
export function writeTokenKey(target: DataView, slot: number, source: DataView, start: number, end: number): number {
  tags ??= findTags();
  target.setInt32(0, (OPEN_BRACE << 24) | (tags[slot]! << 8) | CLOSE_BRACE);
  copyView(source, start, end, target, TAG_BYTES);
  return TAG_BYTES + end - start;
}

export function tokenKeyOf(slot: number, token: Buffer): Buffer {
  const key = Buffer.alloc(TAG_BYTES + token.length);
  writeTokenKey(viewOf(key), slot, viewOf(token), 0, token.length);
  return key;
}
