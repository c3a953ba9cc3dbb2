// What a node serves to a client whose rights it cannot be sure of.
import type { CommandInfo } from '../commands/definition.js';

/** It tells how the node is, or is about the caller's own connection. */
export function isHarmless({ name, group, flags }: CommandInfo): boolean {
  const isHint =
    ['connection', 'cluster', 'transactions'].includes(group) || /^(info|role|time|command|acl\|whoami)\b/.test(name);
  return isHint && !flags.includes('admin');
}
