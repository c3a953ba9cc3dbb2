import assert from 'node:assert/strict';
import { formatRange, joinRanges, keySlot } from '#shardgroups/slots.js';
import { slotOf } from '../../support/generators/keys.js';

/** CRC16/XMODEM bit by bit, with no regard for tags. */
function plainSlot(text) {
  let crc = 0;
  for (const byte of Buffer.from(text)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % 16384;
}

describe('slots', () => {
  it('are those that Redis gives', () => {
    assert.deepEqual(['', 'foo', 'bar', '123456789'].map(slotOf), [0, 12182, 5061, 0x31c3]);
  });

  it('are right for every pair of bytes, at an odd and at an even place', () => {
    for (let pair = 0; pair < 2 ** 16; pair++) {
      for (const key of [Buffer.of(pair >> 8, pair), Buffer.of(1, pair >> 8, pair)])
        assert.equal(keySlot(key, 0, key.length), plainSlot(key));
    }
  });

  it('come from the first tag if it is closed and not empty', () => {
    const hashed = {
      'x{a}y': 'a',
      '{a}{b}': 'a',
      '{{a}}': '{a',
      '}{a}': 'a',
      '{}{a}': '{}{a}',
      '{a': '{a',
      'é}': 'é}',
    };
    for (const [key, part] of Object.entries(hashed)) assert.equal(slotOf(key), plainSlot(part), key);
  });

  it('take no heed of the bytes round the key', () => {
    assert.equal(keySlot(Buffer.from('{x}a{b}'), 3, 6), plainSlot('a{b'));
  });

  it('join into ranges where they touch, overlap or contain each other', () => {
    const ranges = [
      [20, 20],
      [5, 9],
      [0, 4],
      [6, 7],
      [11, 15],
      [13, 18],
    ].map(([start, end]) => ({ start, end }));
    assert.deepEqual(joinRanges(ranges).map(formatRange), ['0-9', '11-18', '20']);
  });
});
