import assert from 'node:assert/strict';
import { orderOf } from '#utils/bench/comparison.js';
import { formatPaired, formatVerdict, pairedRatio } from '#utils/bench/paired-ratio.js';
import { median } from '#utils/bench/statistics.js';
import { takeTurn } from '#utils/bench/turns.js';

const turnsOf = (counts) => counts.map((operations) => ({ operations, elapsedMs: 100 }));

describe("the benchmark's figures", () => {
  it('take medians by value', () => {
    assert.equal(median([100, 9, 20]), 20);
    assert.equal(median([100, 9, 20, 10]), 15);
  });

  it('cancel a drift that both servers share', () => {
    assert.equal(formatPaired(pairedRatio(turnsOf([50, 100, 400]), turnsOf([100, 200, 800]))), '0.50× ± 0.00');
  });

  it('count a rare slow turn, which the median misses', () => {
    const ours = [...turnsOf([100, 100, 100]), { operations: 100, elapsedMs: 500 }];
    const paired = pairedRatio(ours, turnsOf([100, 100, 100, 100]));
    assert.deepEqual([paired.ratio, paired.median], [0.5, 1]);
  });

  it("have Student's interval against a steady rival, and none after one round", () => {
    // The standard error of 0.9, 1 and 1.1 is 0.0577, and t is 4.30.
    assert.equal(formatPaired(pairedRatio(turnsOf([90, 100, 110]), turnsOf([100, 100, 100]))), '1.00× ± 0.25');
    assert.equal(formatPaired(pairedRatio(turnsOf([90]), turnsOf([100]))), '0.90×');
  });

  it('meet or miss a target, and say when their interval reaches across it', () => {
    const verdicts = [0.85, 0.95, 1.05, 1.15].map((least) => formatVerdict({ ratio: 1, margin: 0.1 }, least));
    assert.deepEqual(verdicts, [
      '1.00× ± 0.10 meets the target of 0.85×',
      '1.00× ± 0.10 meets the target of 0.95×, within the noise',
      '1.00× ± 0.10 misses the target of 1.05×, within the noise',
      '1.00× ± 0.10 misses the target of 1.15×',
    ]);
  });

  it('come from every order of three servers', () => {
    const orders = [0, 1, 2, 3, 4, 5].map((round) => orderOf(['a', 'b', 'c'], round).join(''));
    assert.deepEqual(orders.sort(), ['abc', 'acb', 'bac', 'bca', 'cab', 'cba']);
  });

  it('charge a server for the work that it has left after its last reply', async () => {
    const userSeconds = [0, 1, 30, 61];
    const info = () => `used_cpu_user:${userSeconds.shift() ?? 61}\r\nused_cpu_sys:0\r\n`;
    const turn = await takeTurn([{ call: async () => info() }], { run: async () => 5 }, { operations: 5 });
    assert.equal(turn.leaderUserMs, 61_000);
    assert.ok(turn.elapsedMs >= 60_000);
  });

  it('keep the load on until a rewrite has ended', async () => {
    let busyReadings = 3;
    const info = () => `used_cpu_user:0\r\nused_cpu_sys:0\r\naof_rewrite_in_progress:${busyReadings-- > 0 ? 1 : 0}\r\n`;
    async function run(wantsMore) {
      while (wantsMore(1)) await new Promise(setImmediate);
      assert.ok(busyReadings < 0);
      return 1;
    }
    await takeTurn([{ call: async () => info() }], { run, leastOperations: 1 }, { ms: 1 });
  });
});
