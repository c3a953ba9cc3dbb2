// What the package exports. Its declarations are the only ones that are published, so they name no other module's type.

import { formCluster, formGroup } from '../admin/forming.js';
import { findLeader } from '../admin/waiting.js';
import { placements } from '../local/layout.js';
import { ScratchNodes } from './scratch-nodes.js';

/** Server options by name, as in docs/reference/configuration.md: `{ maxmemory: '100mb' }`. */
export type ServerOptions = Readonly<Record<string, string | number>>;

/** A server process on free loopback ports. It ends when the process that started it does. */
export interface ShardraftNode {
  readonly host: string;
  /** The cluster port, for a cluster client. */
  readonly port: number;
  /** Here the whole cluster is one ordinary Redis, for a client without a cluster mode. */
  readonly standalonePort: number;
  /** Here the node answers as a Sentinel. The master's name is `mymaster`, unless `sentinel-master-name` is set. */
  readonly sentinelPort: number;
  /** Transfers its leadership and exits, as on SIGTERM. The data stays. */
  stop(): Promise<void>;
  /** Ends at once, as in a crash. The data stays. */
  kill(): Promise<void>;
  /** Runs it again, with the same ports and data. Resolves once it listens. */
  start(): Promise<void>;
}

export interface SingleNode extends ShardraftNode {
  /** Ends the node and deletes its data. */
  close(): Promise<void>;
}

export interface ShardraftCluster {
  /** The nodes of each shardgroup. The groups share the slots evenly, in this order. */
  readonly groups: readonly (readonly ShardraftNode[])[];
  readonly nodes: readonly ShardraftNode[];
  /** The leader of `groups[group]`. Waits up to 30 s for one. */
  leaderOf(group: number): Promise<ShardraftNode>;
  /** Ends the nodes and deletes their data. */
  close(): Promise<void>;
}

export interface NodeSetup {
  readonly options?: ServerOptions;
}

export interface ClusterSetup extends NodeSetup {
  /** From 1 to 16; 3 by default. */
  readonly groups?: number;
  /** From 1 to 7; 3 by default. */
  readonly nodesPerGroup?: number;
  /** False gives one group, in which a command, a transaction or a script may mix slots, as in one Redis. */
  readonly sharding?: boolean;
}

const MAX_GROUPS = 16;
const MAX_NODES_PER_GROUP = 7;

function requireCount(name: string, value: number, max: number): void {
  if (!Number.isInteger(value) || value < 1 || value > max)
    throw new RangeError(`${name} must be an integer from 1 to ${max}, not ${JSON.stringify(value)}`);
}

function refuseUnknown(rest: object): void {
  const [name] = Object.keys(rest);
  if (name !== undefined) throw new TypeError(`unknown setting '${name}'; a server's options go inside 'options'`);
}

/** One node that serves every key, for any Redis client. Resolves once it takes commands. */
export async function startNode({ options = {}, ...rest }: NodeSetup = {}): Promise<SingleNode> {
  refuseUnknown(rest);
  return ScratchNodes.setUp(options, async (scratch) => {
    const node = await scratch.add();
    await formGroup([node]);
    return { ...node, close: () => scratch.close() };
  });
}

/** Linked shardgroups. Resolves once every node can serve or redirect every slot. */
export async function startCluster(setup: ClusterSetup = {}): Promise<ShardraftCluster> {
  const { sharding = true, groups: groupCount = sharding ? 3 : 1, nodesPerGroup = 3, options = {}, ...rest } = setup;
  refuseUnknown(rest);
  if (typeof sharding !== 'boolean') throw new TypeError(`sharding must be a boolean, not ${JSON.stringify(sharding)}`);
  requireCount('groups', groupCount, MAX_GROUPS);
  if (!sharding && groupCount > 1) throw new RangeError(`without sharding there is one group, not ${groupCount}`);
  requireCount('nodesPerGroup', nodesPerGroup, MAX_NODES_PER_GROUP);
  return ScratchNodes.setUp(options, async (scratch) => {
    const startGroup = (own: ServerOptions) =>
      Promise.all(Array.from({ length: nodesPerGroup }, () => scratch.add(own)));
    const groups = await Promise.all(placements(groupCount, sharding).map(startGroup));
    await formCluster(groups);
    return {
      groups,
      nodes: groups.flat(),
      async leaderOf(group) {
        const nodes = groups[group];
        if (!nodes) throw new RangeError(`there is no group ${group}; the groups are 0 to ${groupCount - 1}`);
        return findLeader(nodes);
      },
      close: () => scratch.close(),
    };
  });
}
