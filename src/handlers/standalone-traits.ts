// The commands that the standalone port treats in a way of its own, in one place. They get their traits when the table is made.
import type { AnyCommand } from '../commands/kinds.js';
import type { Trait } from '../commands/traits.js';

/** Each name is that of a command, or the first word of several. */
export const STANDALONE_TRAITS: ReadonlyMap<Trait, readonly string[]> = new Map([
  ['needs-cluster-mode', ['cluster', 'readonly', 'readwrite', 'asking', 'trimslots']],
  // Besides all others of the group `cluster`. They show or change what the port hides: slots, roles and copies.
  ['cluster-port-only', ['failover', 'migrate', 'restore-asking', 'debug|digest', 'client|maint_notifications']],
  [
    'reads-definitions',
    ['acl|dryrun', 'acl|getuser', 'acl|list', 'acl|users', 'function|dump', 'function|list', 'function|stats'],
  ],
]);

export function standaloneTraitsOf({ name, group }: AnyCommand): Trait[] {
  const word = name.split('|')[0]!;
  const traits = [...STANDALONE_TRAITS].filter(([, names]) => names.includes(name) || names.includes(word));
  return traits.length === 0 && group === 'cluster' ? ['cluster-port-only'] : traits.map(([trait]) => trait);
}
