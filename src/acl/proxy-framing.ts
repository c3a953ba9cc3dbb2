// What a proxy sends of its own accord, around its clients' commands. The far end checks no user's rights to these.
import type { CommandInfo } from '../commands/definition.js';

const WRAPPERS = new Set(['multi', 'exec', 'asking', 'unwatch']);

/** Such a command can tell of keys, so a proxy must never forward one that a client has sent. */
export function isProxyCommand({ name }: CommandInfo): boolean {
  return name.startsWith('raft.proxy.');
}

export function isProxyFraming(command: CommandInfo): boolean {
  return isProxyCommand(command) || WRAPPERS.has(command.name);
}
