import { NO_BYTES } from '../../protocol/bytes.js';
import type { KeyHasher } from '../key-hash.js';
import { Dictionary } from './dictionary.js';
import type { Pairs, PairVisitor } from './pair.js';

/** From this share of the pairs on, one pass over all of them beats picking, with its repeats. */
const PASS_SHARE = 1 / 8;

/** Visits `count` distinct pairs, each choice of them as likely as any other. There must be that many. */
export function sampleDistinct(
  pairs: Pairs,
  count: number,
  random: () => number,
  hasher: KeyHasher,
  visit: PairVisitor,
): void {
  if (count >= pairs.size * PASS_SHARE) {
    let wanted = count;
    let left = pairs.size;
    pairs.forEach((pair) => {
      if (random() * left-- >= wanted) return;
      wanted--;
      visit(pair);
    });
    return;
  }
  for (const picked = new Dictionary(hasher); picked.size < count; ) {
    const pair = pairs.random(random);
    if (picked.set(pair.bytes, pair.keyStart, pair.keyEnd, NO_BYTES, 0, 0)) visit(pair);
  }
}
