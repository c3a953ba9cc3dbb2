import assert from 'node:assert/strict';
import fc from 'fast-check';
import * as packed from '#src/keyspace/collections/packed.js';
import { KeyRef } from '#src/keyspace/key-ref.js';
import { Keyspace } from '#src/keyspace/keyspace.js';
import { LIST } from '#src/keyspace/record.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';

function pack(strings) {
  const bytes = Buffer.alloc(strings.reduce((sum, { length }) => sum + packed.itemBytes(length), 0));
  const end = strings.reduce((at, text) => packed.writeItem(bytes, at, Buffer.from(text), 0, text.length), 0);
  assert.equal(end, bytes.length);
  return bytes;
}

describe('a packed sequence', () => {
  it('keeps its stored form', () => {
    assert.equal(pack(['', 'ab', 'c'.repeat(300)]).toString('hex', 0, 7), '00026162ac0263');
  });

  it('reads back strings on both sides of each size of length', () => {
    const strings = [0, 1, 127, 128, 16_383, 16_384, 2 ** 21 - 1, 2 ** 21].map((length) => 'x'.repeat(length));
    const bytes = pack(strings);
    assert.equal(packed.checkPacked(bytes, 0, bytes.length), strings.length);
    for (const [i, text] of strings.entries()) {
      const at = packed.skipItems(bytes, 0, i);
      assert.equal(packed.itemEnd(bytes, at) - packed.itemStart(bytes, at), text.length);
      assert.equal(packed.findItem(bytes, 0, bytes.length, Buffer.from(text), 0, text.length, 1), at);
    }
  });

  it('skips the values of pairs in a search', () => {
    const bytes = pack(['a', 'b', 'b', 'c']);
    const find = (text) => packed.findItem(bytes, 0, bytes.length, Buffer.from(text), 0, 1, 2);
    assert.deepEqual(['a', 'b', 'c'].map(find), [0, 4, ~2]);
  });

  it('is refused if a length is cut, padded or too long', () => {
    for (const [hex, cause] of [
      ['80', /no end/],
      ['808080808001', /no end/],
      ['8000', /padded/],
      ['0261', /only 1 are left/],
      ['ffffffff7f', /only 0 are left/],
    ]) {
      assert.throws(() => packed.checkPacked(Buffer.from(`${hex}0000`, 'hex'), 0, hex.length / 2), cause);
    }
  });

  it('is spliced in its record as a string would be', () => {
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.string({ maxLength: 90, size: 'max' })));
    const property = fc.property(edits, (steps) => {
      const store = new Keyspace(() => 0.5).storeOf(0);
      const keyRef = new KeyRef();
      let model = '';
      for (const [place, cut, text] of steps) {
        const offset = place % (model.length + 1);
        const removed = cut % (model.length - offset + 1);
        store.find(keyRef, Buffer.from('k'), 0, 1);
        const gap = store.splicePacked(keyRef, LIST, offset, removed, text.length);
        keyRef.region.bytes.write(text, gap, 'latin1');
        model = model.slice(0, offset) + text + model.slice(offset + removed);
        assert.equal(keyRef.region.bytes.toString('latin1', keyRef.valueStart, keyRef.valueEnd), model);
      }
    });
    fc.assert(property, fuzzOptions(200));
  });
});
