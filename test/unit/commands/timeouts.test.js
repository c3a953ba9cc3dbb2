import assert from 'node:assert/strict';
import { timeoutAt } from '#src/commands/blocking.js';
import { Argv } from '#src/protocol/argv.js';

describe('the timeout of a blocking command', () => {
  it('is rounded up to milliseconds, so that only zero means for ever', () => {
    const read = (text) => timeoutAt(Argv.of([text]), 0);
    assert.deepEqual(['0', '1e-400', '0.0001', '0.1', '0.3', '0x.8', '2'].map(read), [0, 1, 1, 100, 300, 500, 2000]);
  });
});
