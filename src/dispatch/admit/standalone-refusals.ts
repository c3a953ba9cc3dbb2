// The commands that the standalone port refuses, because they show or change what it hides: slots, groups and roles.
import type { Settings } from '../../../config/options.js';
import type { CommandInfo } from '../../commands/definition.js';

/** Redis's words, by which clients and tools tell a standalone server. */
const NO_CLUSTER_SUPPORT = 'ERR This instance has cluster support disabled';
/** The first words that get them. Every other command of the group `cluster` is unknown to Redis. */
const REDIS_CLUSTER_COMMANDS = new Set(['cluster', 'readonly', 'readwrite', 'asking', 'trimslots']);

/** With the reason for each. */
export const CLUSTER_PORT_ONLY: ReadonlyMap<string, string> = new Map([
  ['failover', 'it moves the leadership of one shardgroup'],
  ['migrate', 'it moves keys between shardgroups, and DUMP with RESTORE copies them to another server'],
  ['restore-asking', 'it is part of a slot move'],
  ['debug|digest', "it describes one node's copy of the keys"],
  ['client|maint_notifications', 'its notices are about slots'],
]);

export function onlyOnClusterPort(what: string, reason: string, { port, tlsPort }: Settings): string {
  return `ERR ${what} is not served on the standalone port, since ${reason}; the cluster port is ${port || tlsPort}`;
}

export function standaloneRefusal({ name, group }: CommandInfo, settings: Settings): string | undefined {
  if (REDIS_CLUSTER_COMMANDS.has(group === 'cluster' ? name.split('|')[0]! : name)) return NO_CLUSTER_SUPPORT;
  const reason = group === 'cluster' ? 'it is for nodes and cluster tools' : CLUSTER_PORT_ONLY.get(name);
  return reason && onlyOnClusterPort(`'${name}'`, reason, settings);
}
