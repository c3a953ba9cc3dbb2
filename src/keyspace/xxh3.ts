/*
 * The hash XXH3 with a seed of 0, which is what Redis uses for `DIGEST`. The library compiles its WebAssembly
 * asynchronously, so that is done once, as this module loads. Hashing is synchronous, and copies 16 KB at a time.
 */

import { createRequire } from 'node:module';
import type { IHasher } from 'hash-wasm';

// The library's bundles of one algorithm each. To import all of it would add 7 MB and a tenth of a second to each start.
const load: (bundle: string) => typeof import('hash-wasm') = createRequire(import.meta.url);
const { createXXHash3 } = load('hash-wasm/dist/xxhash3.umd.min.js');
const { createXXHash128 } = load('hash-wasm/dist/xxhash128.umd.min.js');

const [narrow, wide] = await Promise.all([createXXHash3(), createXXHash128()]);

function hash(hasher: IHasher, pieces: Iterable<Uint8Array>): string {
  hasher.init();
  for (const piece of pieces) hasher.update(piece);
  return hasher.digest('hex');
}

/** Of the pieces end to end, as 16 hexadecimal digits in lower case. Making the pieces must not hash anything. */
export function xxh3Hex64(pieces: Iterable<Uint8Array>): string {
  return hash(narrow, pieces);
}

/** Like `xxh3Hex64`, as 32 digits with the high half first. */
export function xxh3Hex128(pieces: Iterable<Uint8Array>): string {
  return hash(wide, pieces);
}
