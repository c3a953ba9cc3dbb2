import assert from 'node:assert/strict';
import { doubling, RetryableError, retry } from '#src/net/retry.js';

describe('retry', () => {
  let clock;
  beforeEach(() => {
    clock = {
      pauses: [],
      monotonicMs: () => clock.pauses.reduce((sum, pauseMs) => sum + pauseMs, 0),
      after(delayMs, callback) {
        clock.pauses.push(delayMs);
        callback();
      },
    };
  });
  const fail = async ({ number }) => {
    throw new RetryableError(`failure ${number}`);
  };

  it('doubles its pause up to a bound, until an attempt succeeds', async () => {
    const attempt = async (state) => (state.number < 5 ? fail(state) : 'done');
    assert.equal(await retry(clock, { pauseMs: doubling(10, 50) }, attempt), 'done');
    assert.deepEqual(clock.pauses, [10, 20, 40, 50]);
  });

  it('ends at once on an error that is not retryable', async () => {
    await assert.rejects(
      retry(clock, { pauseMs: 10, giveUp: assert.fail }, () => Promise.reject(new Error('final'))),
      /final/,
    );
    assert.deepEqual(clock.pauses, []);
  });

  it('gives up with the first failure at or after the deadline', async () => {
    assert.equal(await retry(clock, { timeoutMs: 20, pauseMs: 10, giveUp: (cause) => cause }, fail), 'failure 3');
    await assert.rejects(retry(clock, { timeoutMs: 0, pauseMs: 10 }, fail), /failure 1/);
  });

  it('counts its time from the last progress', async () => {
    const attempt = (state) => {
      if (state.number <= 4) state.advanced();
      return fail(state);
    };
    await assert.rejects(retry(clock, { timeoutMs: 20, pauseMs: 10 }, attempt), /failure 6/);
  });

  it('gives up once the result is not wanted', async () => {
    await assert.rejects(retry(clock, { pauseMs: 10, isWanted: () => clock.pauses.length < 1 }, fail), /failure 2/);
  });
});
