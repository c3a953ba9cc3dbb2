// Starts atomic moves and follows them, on nodes that have `call`.
import assert from 'node:assert/strict';
import { slotOf, waitFor } from './processes.js';
import { HANG_TIMEOUT_MS } from './timeouts.js';

const keysBySlot = [];
let keysTried = 0;

export function keyInSlot(slot) {
  for (; !keysBySlot[slot]; keysTried++) keysBySlot[slotOf(`slot:${keysTried}`)] ??= `slot:${keysTried}`;
  return keysBySlot[slot];
}

/** The rows of `CLUSTER GETSLOTMIGRATIONS`, newest first. */
export async function movesOf(node) {
  const rows = await node.call('CLUSTER', 'GETSLOTMIGRATIONS');
  return rows.map((row) => Object.fromEntries(row.flatMap((name, i) => (i % 2 === 0 ? [[name, row[i + 1]]] : []))));
}

/** Resolves to the newest move, once none is running. */
export async function movesEnded(source) {
  await waitFor(async () => (await source.call('CLUSTER', 'MTASKS')) === 0, {
    what: `the moves of ${source.addr} to end`,
  });
  return (await movesOf(source))[0];
}

export const migrateTo = ({ host, port }, ...rest) => ['MIGRATE', host, port, '', 0, HANG_TIMEOUT_MS, ...rest];

/** Moves the slots from `start` to `end`, and resolves to the move's status once it has succeeded. */
export async function moveSlots(source, target, start, end = start) {
  assert.equal(await source.call(...migrateTo(target, 'SLOTSRANGE', start, end)), 'OK');
  const move = await movesEnded(source);
  assert.deepEqual([move.state, move.message, move.slot_ranges], ['success', '', `${start}-${end}`]);
  return move;
}

export const redirectOf = (node, key) => node.call('GET', key).catch(({ message }) => message);

export const countIn = (node, slot) => node.call('CLUSTER', 'COUNTKEYSINSLOT', slot);
