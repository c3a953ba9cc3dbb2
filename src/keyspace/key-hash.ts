/** A keyed hash with the rounds of HalfSipHash-1-3, so that a client cannot choose keys that share a bucket. */
export class KeyHasher {
  readonly #seed0: number;
  readonly #seed1: number;

  constructor(random: () => number) {
    this.#seed0 = (random() * 2 ** 32) | 0;
    this.#seed1 = (random() * 2 ** 32) | 0;
  }

  /** A signed 32-bit integer. */
  hash(bytes: Uint8Array, start: number, end: number): number {
    let v0 = this.#seed0;
    let v1 = this.#seed1;
    let v2 = v0 ^ 0x6c796765;
    let v3 = v1 ^ 0x74656462;
    // One round for each whole word, one for the last bytes and the length, and three to finish.
    const wordCount = (end - start) >>> 2;
    for (let round = 0, at = start; round < wordCount + 4; round++) {
      let word = 0;
      if (round < wordCount) {
        word = bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
        at += 4;
      } else if (round === wordCount) {
        word = (end - start) << 24;
        for (let shift = 0; at < end; shift += 8) word |= bytes[at++]! << shift;
      } else if (round === wordCount + 1) {
        v2 ^= 0xff;
      }
      v3 ^= word;
      v0 = (v0 + v1) | 0;
      v1 = rotate(v1, 5) ^ v0;
      v0 = rotate(v0, 16);
      v2 = (v2 + v3) | 0;
      v3 = rotate(v3, 8) ^ v2;
      v0 = (v0 + v3) | 0;
      v3 = rotate(v3, 7) ^ v0;
      v2 = (v2 + v1) | 0;
      v1 = rotate(v1, 13) ^ v2;
      v2 = rotate(v2, 16);
      v0 ^= word;
    }
    return v1 ^ v3;
  }
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
