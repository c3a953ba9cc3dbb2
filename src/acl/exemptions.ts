// The commands that run without a look at a user's rights.
import type { CommandInfo } from '../commands/definition.js';
import { hasTrait } from '../commands/traits.js';

/** It tells how the node is, or is about the caller's own connection. So a client whose rights are in doubt may send it. */
export function isHarmless(command: CommandInfo): boolean {
  const isHint =
    ['connection', 'cluster', 'transactions'].includes(command.group) || hasTrait(command, 'describes-node');
  return isHint && !command.flags.includes('admin');
}

/** On a proxy's connection it is the proxy's own, and none of a client's. */
export function isProxyFraming(command: CommandInfo): boolean {
  return hasTrait(command, 'proxy-only') || hasTrait(command, 'wraps-forwarded');
}
