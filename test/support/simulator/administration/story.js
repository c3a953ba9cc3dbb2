/*
 * A random run about what operators do. First come routines, under the common faults. The cluster is then healed, and
 * struck by a disaster. Those lose data, which is why they have runs of their own.
 */
import { Workload } from '../../checking/workload.js';
import { finish, hasConverged, heal } from '../ending.js';
import { FAULTS } from '../faults.js';
import { haveMovesEnded } from '../move-faults.js';
import { haveOneTopology } from '../topology-faults.js';
import { ELECTION_MS } from '../world.js';
import { loseGroup, loseMajority } from './disasters.js';
import { assignOrphans } from './operator.js';
import { contestSlot, followStaleAsk, moveWholeGroup, releaseUpgrade } from './routines.js';

const SHAPES = [
  [3, 3],
  [3, 1],
  [3, 1, 1],
  [3, 1, 3],
];
const COMMON_FAULTS = ['kill', 'powerCut', 'pause', 'isolate', 'zombieLeader', 'cutBetweenGroups', 'resetLinks'];

/** Strikes now and then, for as long as `work` runs and a few times at most. */
async function underFaults(world, work) {
  const { random } = world;
  let isOver = false;
  const strike = async () => {
    for (let count = random.pick([0, 2, 5]); count > 0 && !isOver; count--) {
      await world.sleep(random.skewed(1, 2 * ELECTION_MS));
      await FAULTS[random.pick(COMMON_FAULTS)](world, random.pick(world.groups));
    }
  };
  await Promise.all([
    strike(),
    work().finally(() => {
      isOver = true;
    }),
  ]);
}

/** A command whose outcome was unknown may still free a slot, so this goes on until a look after a pause finds none. */
async function settle(world) {
  const isCalm = () => heal(world) ?? (haveMovesEnded(world) && hasConverged(world) && haveOneTopology(world));
  const isSettled = async () => {
    await assignOrphans(world);
    await world.sleep(ELECTION_MS);
    return isCalm();
  };
  await world.until(() => heal(world) ?? isSettled(), 'the cluster does not settle', 200 * ELECTION_MS);
}

export async function administration(world) {
  const { random } = world;
  const holdsUpgrade = random.chance(0.3);
  await world.form(random.pick(SHAPES), {
    'log-max-file-size': random.pick(['6000', '32000']),
    'hold-upgrade': holdsUpgrade ? 'yes' : 'no',
  });
  for (const group of world.groups) group.foundingId = group.leaderId;
  world.workload = new Workload(random.fork(), 3);
  const clients = [0, 1].map((id) =>
    world.clientOf(world.workload, random.fork(), id, { timeoutMs: 4 * ELECTION_MS, maxThinkMs: 400 }),
  );
  const running = Promise.all(clients.map((client) => client.run()));
  running.catch(world.scheduler.fail);

  await underFaults(world, async () => {
    if (holdsUpgrade) await releaseUpgrade(world);
    if (random.chance(0.5)) await followStaleAsk(world);
    if (random.chance(0.4)) await moveWholeGroup(world);
    if (random.chance(0.7)) await contestSlot(world);
  });
  await settle(world);
  await (random.chance(0.65) ? loseMajority : loseGroup)(world);

  world.note('run', 'healing');
  for (const client of clients) client.stop();
  await running;
  await settle(world);
  return finish(world, clients[0]);
}
