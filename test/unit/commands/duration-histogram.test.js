import assert from 'node:assert/strict';
import { DurationHistogram } from '#src/commands/duration-histogram.js';

function histogramOf(durationsUs) {
  const histogram = new DurationHistogram();
  for (const durationUs of durationsUs) histogram.add(durationUs);
  return histogram;
}

describe('the histogram of durations', () => {
  it('gives any duration back, too high by a thirty-second at most', () => {
    for (let us = 1; us < 60e6; us *= 1.07) {
      const [given] = histogramOf([us]).percentilesUs([50]);
      assert.ok(given > us && given <= (us * 33) / 32, `${given} for ${us}`);
    }
  });

  it('counts a duration of nothing, and one beyond its range', () => {
    assert.deepEqual(histogramOf([0, 1e12]).percentilesUs([0, 100]), [1 / 32, 2 ** 26]);
  });

  it('finds percentiles by rank', () => {
    const histogram = histogramOf([...Array(990).fill(2), ...Array(9).fill(8), 1024]);
    assert.deepEqual(histogram.percentilesUs([50, 99, 99.9, 100]), [2.0625, 2.0625, 8.25, 1056]);
  });

  it('adds the calls up by powers of two', () => {
    const sums = histogramOf([0.2, 0.99, 1, 1.99, 100, 127]).cumulative();
    assert.equal(sums.join(' '), '1,2 2,4 128,6');
  });
});
