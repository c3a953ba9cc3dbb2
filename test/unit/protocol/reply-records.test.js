import assert from 'node:assert/strict';
import fc from 'fast-check';
import { RecordWriter, readRecords } from '#src/protocol/reply-records.js';

const REPLIES = ['+OK\r\n', '+OK\r\n', '+OK\r\n', ':10\r\n', '', `$20\r\n${'x'.repeat(20)}\r\n`];

function add(writer, number, text) {
  writer.add(number, Buffer.from(`..${text}..`), 2, 2 + text.length);
}

describe('the records of kept replies', () => {
  it('give each reply back under its number, across runs and past 32 bits', () => {
    const step = fc.record({
      gap: fc.constantFrom(1, 1, 1, 2),
      text: fc.constantFrom(...REPLIES),
      endsRun: fc.boolean(),
    });
    fc.assert(
      fc.property(fc.constantFrom(0, 2 ** 32 - 5, 2 ** 40), fc.array(step, { maxLength: 30 }), (first, steps) => {
        const writer = new RecordWriter();
        const [runs, expected] = [[], new Map()];
        let number = first;
        for (const { gap, text, endsRun } of steps) {
          number += gap;
          add(writer, number, text);
          expected.set(number, Buffer.from(text));
          if (endsRun) runs.push({ lastNumber: number, bytes: writer.take() });
        }
        assert.deepEqual(readRecords([...runs, { lastNumber: number, bytes: writer.take() }]), expected);
      }),
    );
  });

  it('hold a pipeline of equal replies in few bytes', () => {
    const writer = new RecordWriter();
    for (let number = 1; number <= 600; number++) add(writer, number, '+OK\r\n');
    assert.equal(writer.length, 3 * 14);
    assert.equal(readRecords([{ lastNumber: 600, bytes: writer.take() }]).size, 600);
  });

  it('are refused when cut short', () => {
    const writer = new RecordWriter();
    add(writer, 1, '+OK\r\n');
    const whole = writer.take();
    for (let length = 1; length < whole.length; length++)
      assert.throws(() => readRecords([{ lastNumber: 1, bytes: whole.subarray(0, length) }]), /cut short/);
  });
});
