import { Workload } from '../checking/workload.js';
import { planActivities } from './activities.js';
import { administration } from './administration/story.js';
import { finish, heal } from './ending.js';
import { FAULTS } from './faults.js';
import { MEMBERSHIP_FAULTS, REPAIR_FAULTS } from './membership-faults.js';
import { MOVE_FAULTS } from './move-faults.js';
import { passingGroup } from './topology-faults.js';
import { ELECTION_MS, World } from './world.js';

const STORM_MS = 15 * ELECTION_MS;
const SHAPES = [[3], [3], [3], [3], [5], [5], [4], [2], [1], [3, 3], [3, 3], [3, 1], [3, 2, 3], [1, 3, 1]];

const PROXIES = [{}, { 'follower-proxy': 'yes' }, {}, { 'cluster-proxy': 'yes' }, {}];

/** Each run uses a few kinds of fault, and so goes deeper into them than a run that used all. */
function chooseFaults({ random, groups }) {
  const kinds = Object.values({ ...FAULTS, ...random.pick([{}, MEMBERSHIP_FAULTS, MEMBERSHIP_FAULTS, REPAIR_FAULTS]) });
  const share = random.pick([0, 0.1, 0.3, 0.3, 0.7]);
  const faults = [
    random.chance(0.15) ? FAULTS.ambush : random.pick(kinds),
    ...kinds.filter(() => random.chance(share)),
  ];
  if (groups.length === 1) return faults;
  return faults.flatMap((fault) => [
    fault,
    random.chance(0.2) ? passingGroup : random.pick(Object.values(MOVE_FAULTS)),
  ]);
}

/** Through a cluster proxy, FLUSHALL empties each group at an instant of its own, which no object's history can show. */
function chooseKeyLoss(random, sizes, options) {
  if (random.chance(0.07)) return 'eviction';
  return random.chance(sizes.length > 1 ? 0.2 : 0.05) && options['cluster-proxy'] !== 'yes' ? 'FLUSHALL' : false;
}

function startClients(world, workload, nodeOptions) {
  const { random } = world;
  return Array.from({ length: random.integer(3, 6) }, (_, id) => {
    const habits = { timeoutMs: random.pick([0.5, 2, 8, 8]) * ELECTION_MS, maxThinkMs: random.pick([60, 200, 500]) };
    habits.readsOnly = id % 3 === 1;
    habits.triesFollowers = nodeOptions['replica-reads'] === 'linearizable' && random.chance(0.5);
    const client = world.clientOf(workload, random.fork(), id, habits);
    client.done = client.run();
    return client;
  });
}

async function storm(world, plans) {
  const { random, scheduler } = world;
  const faults = chooseFaults(world);
  const maxGapMs = random.pick([1, 2, 5]) * ELECTION_MS;
  const underWay = new Set();
  const strike = (fault) => {
    const struck = fault(world, random.pick(world.groups));
    underWay.add(struck);
    struck.then(() => underWay.delete(struck), scheduler.fail);
  };
  for (const endMs = scheduler.nowMs + STORM_MS; scheduler.nowMs < endMs; ) {
    strike(random.pick(faults));
    for (const plan of plans) if (plan.faults?.length > 0 && random.chance(0.4)) strike(random.pick(plan.faults));
    await world.sleep(random.between(0, maxGapMs));
  }
  return underWay;
}

async function story(world) {
  const { random } = world;
  const options = {
    'log-max-file-size': random.pick(['1500', '6000', '32000']),
    'log-max-cache-size': random.pick(['1', '1kb', '16kb', '64mb']),
    'replica-reads': random.pick(['prefix', 'linearizable']),
    'spare-follower-delay': random.pick(['0', '2', '10', '40']),
    'heartbeat-grace': random.pick(['0', '60']),
    'repl-diskless-sync': random.pick(['no', 'no', 'yes']),
    'repl-diskless-sync-delay': random.pick(['0', '1']),
    'cluster-password': world.seed % 7 < 3 ? 'between-nodes' : '',
  };
  // The seed itself picks the proxy, so that a run of seeds in a row has each kind.
  Object.assign(options, PROXIES[world.seed % PROXIES.length]);
  const sizes = random.pick(SHAPES);
  const losesKeys = chooseKeyLoss(random, sizes, options);
  const plans = planActivities({ world, sizes, options, losesKeys });
  await world.form(sizes, options);
  if (!world.hasLeases)
    for (const machine of world.machines) machine.clockRate = random.chance(0.2) ? random.between(1, 1.5) : 1;
  const workload = new Workload(random.fork(), random.integer(2, 6));
  if (losesKeys !== 'eviction') workload.exactExpiryUntilMs = Number.POSITIVE_INFINITY;
  world.workload = workload;
  for (const plan of plans) await plan.beforeStorm?.();
  const clients = [...startClients(world, workload, options), ...plans.flatMap((plan) => plan.startClients?.() ?? [])];
  for (const { done } of clients) done.catch(world.scheduler.fail);
  const underWay = await storm(world, plans);

  world.note('run', 'healing');
  for (const client of clients) client.stop();
  // A fault that is under way may still strike, so the healing is repeated until all have ended.
  await world.until(() => heal(world) ?? underWay.size === 0, 'a change of membership or a migration does not finish');
  await Promise.all(clients.map(({ done }) => done));
  return finish(world, clients[0], plans);
}

/** Runs one seed. Resolves to `{ world, counts }`, or to `{ world, error }` if a check failed. */
export async function simulate(seed, onLine) {
  const world = new World(seed, onLine);
  // One seed in three, and so that each kind of seed has its share.
  if (process.env.SIMULATE_LEASES || (seed + Math.floor(seed / 6)) % 3 === 0) world.useLeases();
  const tell = seed % 6 === 4 ? administration : story;
  try {
    return { world, counts: await world.scheduler.run(() => tell(world)) };
  } catch (error) {
    return { world, error };
  }
}
