// Moves that time out and roll back, and fences whose source cannot reach its target or does not hear from it.
import { FENCED } from '#shardgroups/moves/move-state.js';
import { MODELS } from '../../checking/models.js';
import { haveMovesEnded } from '../move-faults.js';
import { atMode, beginMove } from '../steered-move.js';
import { ELECTION_MS } from '../world.js';

export function plan({ world, random, sizes }) {
  if (sizes.length === 1 || random.chance(0.65)) return undefined;
  let pool;
  let client;

  async function timeOut() {
    beginMove(world, pool.slot, random.integer(1, 30));
    await client.perform([pool.next(), pool.next()]);
  }

  /** Resolves to the two groups and the source's `leader`, unless no fence comes. */
  async function fence() {
    await client.perform([pool.next(), pool.next()]);
    const move = beginMove(world, pool.slot);
    const leader = move && (await atMode(world, move.source, pool.slot, FENCED));
    return leader && { ...move, leader };
  }

  /** The target takes the slot, and the source's next leader must find that out. */
  async function loseAnswer() {
    const { target, leader } = (await fence()) ?? {};
    if (!leader) return;
    await world.nextTurn(
      ({ group, replica }) => group === target && replica.state.topology.ownerOf(pool.slot) === 'ours',
    );
    world.note('fault', `kill the fenced source ${leader.port}`);
    leader.kill();
    await world.sleep(random.between(0, ELECTION_MS));
    void leader.start();
    await client.perform([pool.next(), pool.next()]);
  }

  /** Few leaders outlast such a wait during the storm, so this comes before it. */
  async function holdUntilRefused() {
    const { source, target, leader } = (await fence()) ?? {};
    if (!leader) return;
    world.note('fault', `cut the fenced source ${leader.port} off from its target`);
    const mend = world.cut(source.machines, target.machines);
    await client.performAt(leader.address, [pool.next()]);
    mend();
    await world.until(() => haveMovesEnded(world), 'a fence outlasts its partition');
  }

  return {
    faults: [timeOut, timeOut, loseAnswer],
    async beforeStorm() {
      pool = world.workload.addPool(3, MODELS);
      client = world.clientOf(pool, random, 'mover');
      if (random.chance(0.5)) await holdUntilRefused();
    },
  };
}
