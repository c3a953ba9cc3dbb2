// A slot's tokens of `ONCE`, as they pass between two groups apart from an atomic move.

import { ALL_SLOTS, withoutRanges } from '../../../shardgroups/slots.js';
import type { Ref } from '../../keyspace/arena.js';
import type { Keyspace } from '../../keyspace/keyspace.js';
import { holdsOnlyTokens, keysAt, saveKeys } from '../../keyspace/loose-keys.js';
import { scan } from '../../keyspace/scan.js';
import { NO_BYTES } from '../../protocol/bytes.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';

/** Few, since each may have a reply of a megabyte. */
const TOKENS_PER_SCAN = 8;
const CHUNK_BYTES = 256 * 1024;

/**
 * Some of a slot's tokens as a whole chunk, and the cursor to go on from, which is 0 at the start and at the end. The
 * keyspace may change between two calls: a token that is there from the first to the last is in one chunk at least.
 */
export function readTokens(
  { tokens: { store } }: Keyspace,
  slot: number,
  from: number,
): { bytes: Buffer; cursor: number } {
  if (!store) return { bytes: NO_BYTES, cursor: 0 };
  const others = withoutRanges(ALL_SLOTS, [{ start: slot, end: slot }]);
  const pieces: Buffer[] = [];
  let [cursor, length] = [from, 0];
  do {
    const refs: Ref[] = [];
    cursor = scan(store, cursor, TOKENS_PER_SCAN, refs, others);
    pieces.push(saveKeys(store, keysAt(store, refs)));
    length += pieces.at(-1)!.length;
  } while (cursor !== 0 && length < CHUNK_BYTES);
  return { bytes: Buffer.concat(pieces), cursor };
}

export function* tokenChunks(keyspace: Keyspace, slot: number): Generator<Buffer> {
  let cursor = 0;
  do {
    const page = readTokens(keyspace, slot, cursor);
    if (page.bytes.length > 0) yield page.bytes;
    cursor = page.cursor;
  } while (cursor !== 0);
}

/** For the working leader, which has seen to their room. */
export function storeTokens(
  { state, batcher, tokenTimer }: Pick<Replica, 'state' | 'batcher' | 'tokenTimer'>,
  slot: number,
  bytes: Buffer,
): void {
  state.executor.expectBytes(2 * bytes.length);
  if (!holdsOnlyTokens(state.keyspace.hasher, bytes, slot)) throw new CommandError('ERR The tokens are malformed');
  tokenTimer.catchUp();
  batcher.change({ type: 'tokens-in', slot }, bytes);
}
