import { ALL_SLOTS, withoutRanges } from '../../../shardgroups/slots.js';
import type { Ref } from '../../keyspace/arena.js';
import type { Keyspace } from '../../keyspace/keyspace.js';
import { keysAt, saveKeys, sizeOfKeys } from '../../keyspace/loose-keys.js';
import { scan } from '../../keyspace/scan.js';

const TOKENS_PER_SCAN = 2000;
const CHUNK_BYTES = 256 * 1024;

/**
 * A slot's tokens, in chunks that are each whole. The keyspace may change between two of them: a token that is there from
 * the first to the last is in one at least.
 */
export function* tokenChunks({ tokens: { store } }: Keyspace, slot: number): Generator<Buffer> {
  if (!store) return;
  const others = withoutRanges(ALL_SLOTS, [{ start: slot, end: slot }]);
  let cursor = 0;
  do {
    const refs: Ref[] = [];
    cursor = scan(store, cursor, TOKENS_PER_SCAN, refs, others);
    for (const keys = keysAt(store, refs); keys.length > 0; ) {
      const some: Buffer[] = [];
      for (let bytes = 0; keys.length > 0 && bytes < CHUNK_BYTES; bytes += sizeOfKeys(store, some.slice(-1)))
        some.push(keys.pop()!);
      yield saveKeys(store, some);
    }
  } while (cursor !== 0);
}
