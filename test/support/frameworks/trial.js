// Runs frameworks against the standalone ports of one group at its default settings, and kills its leader over and over.
//
// Two nodes survive, and have the clients. The third is handed the lead before each kill, and is started again after it.
// Each application has its producer on one survivor and its worker on the other. So at every kill, one of the two sees
// its own node become the leader, and the other sees its node turn to a new one. One survivor wins more
// elections than the other, so `swap` has the two change places.
import { findLeader, formGroup, freePort, waitFor, waitForGroup } from '../nodes/processes.js';
import { Application } from './application.js';

/** Every third kill finds the workers waiting in a blocking command, with no job to do. */
const isIdleAt = (kill) => kill % 3 === 2;

async function startGroup(sandbox) {
  const startNode = async () => sandbox.startNode({ 'standalone-port': await freePort() });
  const nodes = await Promise.all([startNode(), startNode(), startNode()]);
  await formGroup(nodes);
  return nodes;
}

async function handLeadTo(node, nodes) {
  const id = (await node.info('raft')).raft_node_id;
  const leads = async () => {
    const leader = await findLeader(nodes);
    if (leader !== node) await leader.call('RAFT.TRANSFER_LEADER', id);
    return leader === node;
  };
  await waitFor(leads, { what: `${node.addr} to lead` });
}

/** Resolves to a report for each framework. One that makes no progress for `timeoutMs` has failed. */
export async function runTrial(sandbox, { names, kills, swap = false, freeze = false, timeoutMs, onProgress }) {
  const nodes = await startGroup(sandbox);
  const [victim, ...survivors] = nodes;
  const ports = survivors.map(({ host, options }) => ({ host, port: options['standalone-port'] }));
  if (swap) ports.reverse();
  const apps = names.map(
    (name, i) => new Application(sandbox, name, { producer: ports[i % 2], worker: ports[(i + 1) % 2] }, timeoutMs),
  );
  const inEach = (step) => Promise.all(apps.map(step));

  await inEach((app) => app.workAndDrain());
  for (let kill = 1; kill <= kills; kill++) {
    // The first hand-over falls into the load too. The second does nothing, unless an election has come between.
    for (let i = 0; i < 2; i++) {
      if (!isIdleAt(kill)) await inEach((app) => app.load(1));
      await handLeadTo(victim, nodes);
    }
    if (freeze) victim.pause();
    else await victim.kill();
    const successor = await findLeader(survivors);
    await inEach((app) => app.workAndDrain());
    onProgress?.(`kill ${kill}, with ${isIdleAt(kill) ? 'idle' : 'busy'} workers: ${successor.addr} took over`);
    if (kill === kills) break;
    await victim.kill();
    await victim.start();
    await waitForGroup(nodes);
  }
  return apps.map((app) => app.report());
}
