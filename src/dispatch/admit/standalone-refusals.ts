// How the standalone port refuses the commands that show or change what it hides.
import type { Settings } from '../../../config/options.js';
import type { CommandInfo } from '../../commands/definition.js';
import { hasTrait } from '../../commands/traits.js';

/** Redis's words, by which clients and tools tell a standalone server. */
const NO_CLUSTER_SUPPORT = 'ERR This instance has cluster support disabled';

export function onlyOnClusterPort(what: string, reason: string, { port, tlsPort }: Settings): string {
  return `ERR ${what} is not served on the standalone port, since ${reason}; the cluster port is ${port || tlsPort}`;
}

export function standaloneRefusal(command: CommandInfo, settings: Settings): string | undefined {
  if (hasTrait(command, 'needs-cluster-mode')) return NO_CLUSTER_SUPPORT;
  if (!hasTrait(command, 'cluster-port-only')) return undefined;
  return onlyOnClusterPort(`'${command.name}'`, 'it concerns the nodes or the slots of a cluster', settings);
}
