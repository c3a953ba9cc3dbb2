import assert from 'node:assert/strict';
import { isLinearizable, shrink } from '../../support/checking/linearizability.js';
import { MODELS } from '../../support/checking/models.js';

function op(invokedMs, completedMs, text, reply, outcome = 'ok') {
  const command = text.split(' ');
  return { command, isRead: /^M?GET$/.test(command[0]), invokedMs, completedMs, reply, outcome };
}

describe('the linearizability checker', () => {
  const { log, counter, pair, lease } = MODELS;

  it('lets overlapping operations take effect in either order', () => {
    assert.ok(isLinearizable(log, [op(0, 5, 'APPEND k a', 2), op(1, 4, 'APPEND k b', 1), op(6, 7, 'GET k', 'ba')]));
  });

  it('finds a stream entry that is out of its place, or delivered twice', () => {
    const { journal, jobs } = MODELS;
    const adds = [op(0, 1, 'XADD k * f a', '5-0'), op(2, 3, 'XADD k * f b', '6-0')];
    const range = (...tokens) =>
      op(
        4,
        5,
        'XRANGE k - +',
        tokens.map((token, i) => [`${i}-1`, ['f', token]]),
      );
    assert.ok(isLinearizable(journal, [...adds, range('a', 'b')]));
    assert.ok(!isLinearizable(journal, [...adds, range('b', 'a')]));
    assert.ok(!isLinearizable(journal, [adds[0], op(2, 3, 'XADD k * f b', '4-9'), range('a', 'b')]));
    const setUp = [op(0, 1, 'XGROUP CREATE k g 0 MKSTREAM', 'OK'), op(0, 1, 'XADD k 1-* f a', '1-0')];
    const read = (reply) => op(2, 3, 'XREADGROUP GROUP g a STREAMS k >', reply);
    const delivered = [['k', [['1-0', ['f', 'a']]]]];
    assert.ok(isLinearizable(jobs, [...setUp, read(delivered), read(null)]));
    assert.ok(!isLinearizable(jobs, [...setUp, read(delivered), read(delivered)]));
  });

  it('puts an operation after one that completed at the instant of its start', () => {
    assert.ok(!isLinearizable(counter, [op(0, 1, 'INCR k', 1), op(1, 2, 'GET k', null)]));
    assert.ok(isLinearizable(counter, [op(0, 1, 'INCR k', 1), op(1, 2, 'GET k', '1')]));
  });

  it('finds a stale read', () => {
    assert.ok(isLinearizable(counter, [op(0, 3, 'INCR k', 1), op(2, 4, 'GET k', null)]));
    assert.ok(!isLinearizable(counter, [op(0, 1, 'INCR k', 1), op(2, 3, 'GET k', null)]));
  });

  it('finds a write that took effect behind a retryable error', () => {
    assert.ok(!isLinearizable(log, [op(0, 1, 'APPEND k a', undefined, 'failed'), op(2, 3, 'GET k', 'a')]));
  });

  it('leaves an unknown write open for ever, but applies it once at most and never early', () => {
    const unknown = op(2, 3, 'INCR k', undefined, 'unknown');
    assert.ok(isLinearizable(counter, [unknown, op(4, 5, 'GET k', null), op(6, 7, 'GET k', '1')]));
    assert.ok(!isLinearizable(counter, [unknown, op(4, 5, 'GET k', '1'), op(6, 7, 'GET k', null)]));
    assert.ok(!isLinearizable(counter, [unknown, op(4, 5, 'GET k', '2')]));
    assert.ok(!isLinearizable(counter, [op(0, 1, 'GET k', '1'), unknown]));
  });

  it('finds half of a multi-key write', () => {
    assert.ok(!isLinearizable(pair, [op(0, 9, 'MSET k0 a k1 a', 'OK'), op(1, 2, 'MGET k0 k1', ['a', null])]));
  });

  it('lets a lease lapse, but not come back', () => {
    const lapsed = [op(0, 1, 'SET k a NX PX 5', 'OK'), op(2, 3, 'GET k', 'a'), op(4, 5, 'GET k', null)];
    assert.ok(isLinearizable(lease, lapsed));
    assert.ok(!isLinearizable(lease, [...lapsed, op(6, 7, 'GET k', 'a')]));
  });

  it('shrinks a bad history to the operations that show the fault', () => {
    const [write, stale] = [op(2, 3, 'INCR k', 1), op(6, 7, 'GET k', null)];
    const history = [op(0, 1, 'GET k', null), write, op(4, 5, 'GET k', '1'), stale, op(8, 9, 'INCR k', 2)];
    assert.deepEqual(shrink(counter, history), [write, stale]);
  });
});
