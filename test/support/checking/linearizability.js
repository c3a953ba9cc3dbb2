/*
 * An operation is { client, command, isRead, invokedMs, completedMs, outcome, reply }. Its outcome is
 *   'ok'       it took effect at one instant between its two times, and gave `reply`
 *   'failed'   it got an error that promises that it never takes effect
 *   'unknown'  it may take effect at any instant after it was invoked, or never
 */

/** A search that needs more is reported, never passed. */
const MAX_VISITED_STATES = 2_000_000;
const MAX_REMEMBERED = 4096;

/** Wing and Gong's search, with Lowe's memory of the states already tried. */
export function isLinearizable(model, operations) {
  const ops = operations
    .filter(({ outcome, isRead }) => outcome === 'ok' || (outcome === 'unknown' && !isRead))
    .sort((a, b) => a.invokedMs - b.invokedMs);
  const replies = ops.map(({ reply }) => JSON.stringify(model.visible ? model.visible(reply) : reply));
  const isViable = model.viable?.(ops) ?? (() => true);
  const commands = ops.map(({ command }) => JSON.stringify(command));
  /** For each state and set of completed operations still to place: the sets of unknown ones that it was tried with. */
  const visited = new Map();
  let visits = 0;

  function search(state, left) {
    // No operation can come before one that had completed when it was invoked.
    let deadlineMs = Number.POSITIVE_INFINITY;
    for (const i of left) if (ops[i].outcome === 'ok') deadlineMs = Math.min(deadlineMs, ops[i].completedMs);
    if (deadlineMs === Number.POSITIVE_INFINITY) return true;
    const isOk = (i) => ops[i].outcome === 'ok';
    const position = `${left.filter(isOk)} ${JSON.stringify(state)}`;
    const spare = left.reduce((bits, i) => (isOk(i) ? bits : bits | (1n << BigInt(i))), 0n);
    const tried = visited.get(position) ?? [];
    // An unknown operation need never take effect, so fewer of them cannot succeed where more have been tried.
    if (tried.some((more) => (spare & more) === spare) || !isViable(state)) return false;
    visited.set(position, [spare, ...tried.filter((fewer) => (spare & fewer) !== fewer)].slice(0, MAX_REMEMBERED));
    if (++visits > MAX_VISITED_STATES) throw new Error('a history is too concurrent to be checked');
    // One that was invoked at the very instant of that reply comes after it, as when a client goes straight on.
    const next = left.filter((i) => ops[i].invokedMs < deadlineMs || ops[i].completedMs === deadlineMs);
    // Of equal unknown operations, any one stands for the others.
    const unknown = next
      .filter((i) => !isOk(i))
      .filter((i, n, all) => all.findIndex((j) => commands[j] === commands[i]) === n);
    for (const i of [...next.filter(isOk), ...unknown]) {
      const rest = left.filter((other) => other !== i);
      for (const [after, reply] of model.step(state, ops[i].command)) {
        if (ops[i].outcome === 'ok' && JSON.stringify(reply) !== replies[i]) continue;
        if (search(after, rest)) return true;
      }
    }
    return false;
  }
  return search(model.initial, [...ops.keys()]);
}

function asKnownAt(operations, timeMs) {
  return operations
    .filter(({ invokedMs }) => invokedMs <= timeMs)
    .map((op) =>
      op.outcome === 'ok' && op.completedMs > timeMs ? { ...op, outcome: 'unknown', reply: undefined } : op,
    );
}

/** Cuts a bad history at its first bad moment, and drops each read that it is still bad without. */
export function shrink(model, operations) {
  const times = operations.filter(({ outcome }) => outcome === 'ok').map(({ completedMs }) => completedMs);
  const firstBadMs = times.sort((a, b) => a - b).find((time) => !isLinearizable(model, asKnownAt(operations, time)));
  let smallest = asKnownAt(operations, firstBadMs);
  for (const read of smallest.filter(({ isRead }) => isRead)) {
    const without = smallest.filter((op) => op !== read);
    if (!isLinearizable(model, without)) smallest = without;
  }
  return smallest.sort((a, b) => a.invokedMs - b.invokedMs);
}

export function formatHistory(operations) {
  const lines = operations.map(({ client, address, command, invokedMs, completedMs, outcome, reply }) => {
    const span = `${invokedMs.toFixed(1)}–${completedMs?.toFixed(1) ?? '?'} ms`;
    return `${span}  client ${client} at ${address}  ${JSON.stringify(command)}  ${outcome} ${JSON.stringify(reply) ?? ''}`;
  });
  return lines.join('\n');
}
