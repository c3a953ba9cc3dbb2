import assert from 'node:assert/strict';
import { Store } from '#src/keyspace/store.js';
import { Argv } from '#src/protocol/argv.js';
import { ByteWriter } from '#src/protocol/byte-writer.js';

const one = () => 1;
const eachElement = ({ length }) => length;

/**
 * What counts as a unit of work: reading an argument, looking up a key, writing a piece of a reply or an effect, and
 * each element of a list that is sorted or flattened.
 */
const COUNTED = [
  [Argv.prototype, 'start', one],
  [Store.prototype, 'find', one],
  [ByteWriter.prototype, 'bulkHeader', one],
  [Array.prototype, 'sort', eachElement],
  [Array.prototype, 'flatMap', eachElement],
];

/**
 * Runs `story`, and counts the work in each turn of the machines, which takes no simulated time. `onWork(machine, turn)`
 * is called as it adds up. A turn has the `units` so far; its `notices`, each with `durationMs` and the `units` that
 * came before it; and `renewedAt`, the units before its last chance to renew a notice, had time passed.
 */
export async function withWorkCounted(machines, onWork, story) {
  let current;
  const undos = [];
  const wrap = (owner, name, wrapper) => {
    const original = owner[name];
    assert.equal(typeof original, 'function', `there is no ${name} to count the work of`);
    owner[name] = wrapper(original);
    undos.push(() => {
      owner[name] = original;
    });
  };
  for (const [owner, name, unitsOf] of COUNTED) {
    wrap(
      owner,
      name,
      (original) =>
        function (a, b, c, d) {
          if (current) {
            current.units += unitsOf(this);
            onWork(current.machine, current);
          }
          return original.call(this, a, b, c, d);
        },
    );
  }
  for (const machine of machines) {
    const { node, replica } = machine;
    wrap(node, 'turn', (turn) => () => {
      current = { machine, units: 0, renewedAt: 0, notices: [] };
      try {
        turn.call(node);
      } finally {
        current = undefined;
      }
    });
    wrap(replica.raft.stalls, 'renew', (renew) => (nowMs) => {
      if (current) current.renewedAt = current.units;
      renew.call(replica.raft.stalls, nowMs);
    });
    wrap(replica.peers, 'send', (send) => (to, message) => {
      if (message.type === 'stall') current?.notices.push({ durationMs: message.durationMs, units: current.units });
      send.call(replica.peers, to, message);
    });
  }
  try {
    return await story();
  } finally {
    for (const undo of undos) undo();
  }
}
