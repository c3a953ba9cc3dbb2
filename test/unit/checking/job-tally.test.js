import assert from 'node:assert/strict';
import { miscounts } from '../../support/frameworks/tally.js';

describe("the tally of a framework's jobs", () => {
  it('passes jobs that were each acknowledged and run once, in any order', () => {
    assert.deepEqual(miscounts({ sent: 3, acknowledged: [2, 1, 3], runs: [3, 1, 2] }), []);
  });

  it('names a lost job and a doubled one, although the totals agree', () => {
    assert.deepEqual(miscounts({ sent: 3, acknowledged: [1, 2, 3], runs: [1, 3, 3] }), [
      '1 acknowledged, and never run: 2',
      '1 run more than once: 3',
    ]);
  });

  it('names a job that was never acknowledged, whether it ran or not', () => {
    assert.deepEqual(miscounts({ sent: 3, acknowledged: [1], runs: [1, 2] }), ['2 never acknowledged: 2, 3']);
  });
});
