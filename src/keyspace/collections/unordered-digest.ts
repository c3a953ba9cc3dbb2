import type { Hash } from 'node:crypto';
import { KeyHasher } from '../key-hash.js';
import type { Pairs } from './pair.js';

// Four fixed seeds give 128 bits. A SHA-1 for each pair would cost a native call and an object per pair.
const LANES = [0.1, 0.3, 0.5, 0.7].map((seed) => new KeyHasher(() => seed));

/** Feeds `hash` with sums over the pairs, so that their order does not show. */
export function digestPairs(pairs: Pick<Pairs, 'forEach'>, hash: Hash): void {
  const sums = Buffer.alloc(4 * LANES.length);
  const words = Buffer.alloc(8);
  pairs.forEach(({ bytes, keyStart, keyEnd, valueStart, valueEnd }) => {
    for (let i = 0; i < LANES.length; i++) {
      const lane = LANES[i]!;
      words.writeInt32LE(lane.hash(bytes, keyStart, keyEnd), 0);
      words.writeInt32LE(lane.hash(bytes, valueStart, valueEnd), 4);
      sums.writeInt32LE((sums.readInt32LE(4 * i) + lane.hash(words, 0, words.length)) | 0, 4 * i);
    }
  });
  hash.update(sums);
}
