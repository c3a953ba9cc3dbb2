import assert from 'node:assert/strict';
import { xxh3Hex64, xxh3Hex128 } from '#src/keyspace/xxh3.js';

describe('XXH3', () => {
  it('gives the published hashes of the empty string', () => {
    assert.equal(xxh3Hex64([]), '2d06800538d394c2');
    assert.equal(xxh3Hex128([]), '99aa06d3014798d86001c324468d497f');
  });

  it('does not depend on how the bytes are cut into pieces', () => {
    const bytes = Buffer.from(Array.from({ length: 100_000 }, (_, i) => (i * i) >> 3));
    for (const hash of [xxh3Hex64, xxh3Hex128]) {
      for (const cut of [0, 1, 240, 256, 16_384, 65_537]) {
        assert.equal(hash([bytes.subarray(0, cut), bytes.subarray(cut)]), hash([bytes]));
      }
      assert.notEqual(hash([bytes.subarray(0, -1)]), hash([bytes]));
    }
  });
});
