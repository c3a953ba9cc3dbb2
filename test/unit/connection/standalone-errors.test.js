import assert from 'node:assert/strict';
import { asStandaloneError } from '#src/connection/standalone-errors.js';
import { NO_LEADER, READ_UNCONFIRMED, WRITE_IN_DOUBT } from '#src/protocol/refusals.js';
import { LEADER_CHANGED } from '#src/proxy/errors.js';

describe('an error on the standalone port', () => {
  it('says once that a refused command did not run, and why', () => {
    for (const [error, cause] of [
      [NO_LEADER, ': No raft leader'],
      [READ_UNCONFIRMED, ': no quorum for read'],
      ['MOVED 1 127.0.0.1:1', ': The slot has no settled leader'],
      [LEADER_CHANGED, ', because the leader changed'],
    ]) {
      const shown = asStandaloneError(error);
      assert.equal(shown, `LOADING The command did not run${cause}`);
      assert.equal(asStandaloneError(shown), shown);
    }
  });

  it("stays as it is if it is the command's own, and has no text if the outcome is unknown", () => {
    assert.equal(asStandaloneError('ERR syntax error'), 'ERR syntax error');
    assert.equal(asStandaloneError(WRITE_IN_DOUBT), undefined);
  });
});
