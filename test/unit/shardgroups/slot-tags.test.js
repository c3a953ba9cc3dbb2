import assert from 'node:assert/strict';
import { slotOfPattern, tagOf } from '#shardgroups/slot-tags.js';
import { SLOT_COUNT } from '#shardgroups/slots.js';
import { slotOf } from '../../support/generators/keys.js';

describe('hash tags', () => {
  it('lead to every slot', () => {
    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      assert.match(tagOf(slot), /^\w{3}$/);
      assert.equal(slotOf(`0-{${tagOf(slot)}}-0`), slot);
    }
  });

  it('confine a pattern to one slot only if no wildcard can change that', () => {
    for (const [pattern, key] of [
      ['{b}*', 'b'],
      ['x{b}[?', 'b'],
      ['plain', 'plain'],
      ['{}{b}', '{}{b}'],
    ])
      assert.equal(slotOfPattern(Buffer.from(pattern)), slotOf(key), pattern);
    for (const pattern of ['*{b}', '{b*}', '{}{b}*', '{b\\}}', '?{b}', '[{]b}', 'a*', '{b*'])
      assert.equal(slotOfPattern(Buffer.from(pattern)), undefined, pattern);
  });
});
