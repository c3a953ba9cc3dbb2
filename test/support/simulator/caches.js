// What the scenarios of client-side caching share.
import assert from 'node:assert/strict';
import { PushConnection } from '../clients/push-connection.js';
import { scenario } from './scenario.js';
import { ELECTION_MS } from './world.js';

const SEEDS = [1, 2];
export const story = (title, sizes, tell, options = {}) => scenario(title, sizes, tell, options, SEEDS);

export async function open(world, machine, ...commands) {
  const connection = new PushConnection(world.outside, machine.address);
  const replies = await connection.send('HELLO 3', ...commands);
  assert.deepEqual(
    replies.filter((reply) => reply?.error),
    [],
  );
  return connection;
}

export const tracking = (world, machine, ...commands) => open(world, machine, 'CLIENT TRACKING ON', ...commands);

/** Without a `PING`, which would wait behind held replies. */
export async function toldToDropAll(world, connection, withinMs = ELECTION_MS / 4) {
  const isTold = () => connection.takePushes().some((push) => push.at(-1) === null);
  await world.until(isTold, 'no null invalidation', withinMs);
}
