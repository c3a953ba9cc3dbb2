import assert from 'node:assert/strict';
import { EffectReader, EffectWriter } from '#src/commands/effects.js';
import { Argv } from '#src/protocol/argv.js';

describe('the writer of effects', () => {
  it('leaves each payload as it was taken, while later ones share its slab or are cut short', () => {
    const effects = new EffectWriter();
    const lengths = [5, 3000, 40_000, 9, 100_000, 100_000, 700_000, 1, 60_000, 60_000, 60_000, 300_000, 300_000, 2];
    const values = lengths.map((length, i) => ''.padEnd(length, `${i},`));
    const payloads = values.map((value, i) => {
      effects.request(Argv.of(['SET', 'k', value]), 0);
      const { length } = effects;
      if (i % 7 === 6) effects.request(Argv.of(['SET', 'undone', values.at(-i)]), 0);
      effects.truncate(length);
      return effects.take(i);
    });
    for (const [i, payload] of payloads.entries()) {
      const reader = new EffectReader(payload);
      assert.equal(reader.leaderClockMs, i);
      assert.ok(reader.next().text(2) === values[i], `payload ${i} has changed`);
      assert.equal(reader.next(), undefined);
    }
  });

  it('keeps no large slab alive for a short payload that follows dropped effects', () => {
    const effects = new EffectWriter();
    const write = (length) => effects.request(Argv.of(['SET', 'k', 'v'.repeat(length)]), 0);
    for (let i = 0; i < 8; i++) {
      write(100_000);
      effects.take(0);
    }
    write(600_000);
    effects.truncate(0);
    write(1);
    assert.ok(effects.take(0).buffer.byteLength <= 16 * 1024);
  });
});
