import { join, resolve } from 'node:path';
import { OPTIONS } from '../../config/options.js';
import { formatRange } from '../../shardgroups/slots.js';
import { slotsOf } from '../admin/balance.js';
import { formCluster } from '../admin/forming.js';
import { countOf } from '../admin/printing/output.js';
import { formatTable } from '../admin/printing/table.js';
import { findLeader } from '../admin/waiting.js';
import {
  filesOf,
  groupBasePort,
  HTTP_PORT_OFFSET,
  placements,
  SENTINEL_PORT_OFFSET,
  STANDALONE_PORT_OFFSET,
} from '../local/layout.js';
import { LocalNode, type NodeOptions, stopLeadersLast } from '../local/local-node.js';
import { freePort, isPortFree } from '../local/ports.js';

const GROUP_COUNT = 3;
const NODES = [1, 2, 3];
/** A group remembers its slots and its links, so the two kinds of cluster cannot share their data. */
const UNSHARDED_FOLDER = 'no-sharding';

/** A user may want neither the standalone nor the Sentinel port, so a program that has one must not stop the start. */
async function usualOrFreePort(usual: number): Promise<number> {
  return (await isPortFree(usual)) ? usual : freePort();
}

async function planNode(dir: string, port: number, placement: NodeOptions): Promise<LocalNode> {
  const options = {
    ...placement,
    'http-port': port + HTTP_PORT_OFFSET,
    'standalone-port': await usualOrFreePort(port + STANDALONE_PORT_OFFSET),
    'sentinel-port': await usualOrFreePort(port + SENTINEL_PORT_OFFSET),
  };
  return new LocalNode({ port, ...filesOf(dir, port), options });
}

function planGroups(dir: string, basePort: number, sharding: boolean): Promise<LocalNode[][]> {
  const planGroup = (placement: NodeOptions, i: number) =>
    Promise.all(NODES.map((node) => planNode(dir, groupBasePort(basePort, i + 1) + node, placement)));
  return Promise.all(placements(GROUP_COUNT, sharding).map(planGroup));
}

async function describeTopology(groups: readonly LocalNode[][]): Promise<string> {
  const rows: (string | number)[][] = [['group', 'slots', 'node', 'role', 'pid']];
  for (const [i, nodes] of groups.entries()) {
    const leader = await findLeader(nodes);
    const slots = formatRange(slotsOf(i + 1, groups.length));
    for (const node of nodes) rows.push([i + 1, slots, node.addr, node === leader ? 'leader' : 'follower', node.pid]);
  }
  return formatTable(rows);
}

/** These are not further columns of the topology, because programs read that table. */
function describePorts(nodes: readonly LocalNode[]): string {
  const rowOf = (option: string) => [option, ...nodes.map(({ options }) => options[option]!)];
  return formatTable([rowOf('standalone-port'), rowOf('sentinel-port')]);
}

/** Rejects once no node is left. Losing fewer is only reported, because killing a node is worth trying here. */
async function runCluster(groups: readonly LocalNode[][], dir: string, isStopping: () => boolean): Promise<void> {
  const nodes = groups.flat();
  console.log(`Starting ${countOf(groups.length, 'group')} of ${NODES.length} nodes, with data and logs in ${dir}`);
  await Promise.all(nodes.map((node) => node.start()));
  await formCluster(groups);
  console.log(`
${await describeTopology(groups)}

The cluster is ready. Try:

  redis-cli -c -p ${nodes[0]!.port} set greeting hello

Its status page is at http://${nodes[0]!.host}:${nodes[0]!.port + HTTP_PORT_OFFSET}/, and on each node's port plus ${HTTP_PORT_OFFSET}.

For clients without a cluster mode, each node has two more ports. The Sentinel's master is "${OPTIONS.sentinelMasterName.default}".

${describePorts(nodes)}

  redis-cli -p ${nodes[0]!.options['standalone-port']} get greeting

Ctrl-C stops it. The data stays for the next start.`);
  await Promise.all(
    nodes.map(async (node) => {
      const { code, signal } = await node.exited;
      if (!isStopping()) console.log(`${node.addr} ended (${signal ?? `exit code ${code}`}); see ${node.logPath}`);
    }),
  );
  throw new Error('every node has ended');
}

export async function devCommand(dir: string, basePort: number, sharding: boolean): Promise<void> {
  const root = resolve(sharding ? dir : join(dir, UNSHARDED_FOLDER));
  const groups = await planGroups(root, basePort, sharding);
  let stopping = false;
  // The handlers stay, because npm repeats the Ctrl-C that the terminal has already sent.
  const interrupted = new Promise((done) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, done);
  });
  try {
    await Promise.race([interrupted, runCluster(groups, root, () => stopping)]);
  } finally {
    stopping = true;
    await stopLeadersLast(groups.flat().filter((node) => node.running));
  }
  console.log('\nStopped.');
  // A start that was interrupted may still be polling its nodes.
  process.exit(0);
}
