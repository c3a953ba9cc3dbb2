import { resolve } from 'node:path';
import { formatRange } from '../../shardgroups/slots.js';
import { slotsOf } from '../admin/balance.js';
import { formCluster } from '../admin/forming.js';
import { formatTable } from '../admin/printing/table.js';
import { findLeader } from '../admin/waiting.js';
import { filesOf, groupBasePort, HTTP_PORT_OFFSET, placements } from '../local/layout.js';
import { LocalNode, stopLeadersLast } from '../local/local-node.js';

const GROUP_COUNT = 3;
const NODES = [1, 2, 3];

function planGroups(dir: string, basePort: number): LocalNode[][] {
  return placements(GROUP_COUNT).map((shared, i) =>
    NODES.map((node) => {
      const port = groupBasePort(basePort, i + 1) + node;
      const options = { ...shared, 'http-port': port + HTTP_PORT_OFFSET };
      return new LocalNode({ port, ...filesOf(dir, port), options });
    }),
  );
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

/** Rejects once no node is left. Losing fewer is only reported, because killing a node is worth trying here. */
async function runCluster(groups: readonly LocalNode[][], dir: string, isStopping: () => boolean): Promise<void> {
  const nodes = groups.flat();
  console.log(`Starting ${groups.length} groups of ${NODES.length} nodes, with data and logs in ${dir}`);
  await Promise.all(nodes.map((node) => node.start()));
  await formCluster(groups);
  console.log(`
${await describeTopology(groups)}

The cluster is ready. Try:

  redis-cli -c -p ${nodes[0]!.port} set greeting hello

Its status page is at http://${nodes[0]!.host}:${nodes[0]!.port + HTTP_PORT_OFFSET}/, and on each node's port plus ${HTTP_PORT_OFFSET}.

Ctrl-C stops it. The data stays for the next start.`);
  await Promise.all(
    nodes.map(async (node) => {
      const { code, signal } = await node.exited;
      if (!isStopping()) console.log(`${node.addr} ended (${signal ?? `exit code ${code}`}); see ${node.logPath}`);
    }),
  );
  throw new Error('every node has ended');
}

export async function devCommand(dir: string, basePort: number): Promise<void> {
  const root = resolve(dir);
  const groups = planGroups(root, basePort);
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
