/*
 * A group's *feature level* says which version's entries its log may hold. Nodes are upgraded one at a time, and an
 * entry that an older follower cannot read would stop that follower. So the level is replicated, rises only once every
 * member offers the higher one, and never falls. One new level serves all that is built between two releases.
 *
 * Level 1 is the first release. docs/reference/upgrades.md lists what each later one adds.
 */
export const FIRST_FEATURE_LEVEL = 1;
/** The highest level that this version runs. `FORMAT_VERSION` of the data directory must be the same number. */
export const FEATURE_LEVEL = 2;
/** The last level that changed how keys, or the effects on them, are written. Raise it with a new type or effect. */
export const DATA_LEVEL = 2;
/** The level from which fields have deadlines, and streams have what Redis added after 7.0. */
export const NEWER_VALUES_LEVEL = 2;

/** Why `what` cannot be done in a group that has `level`, if it cannot. `whose` names that group. */
export function levelRefusal(
  what: string,
  needed: number,
  level: number,
  whose = 'this shardgroup',
): string | undefined {
  if (level >= needed) return undefined;
  return `${what} needs feature level ${needed}, and ${whose} has ${level}; upgrade and start all its nodes, without hold-upgrade`;
}

/** The highest level that a node with these settings agrees to. */
export function offeredLevel({ holdUpgrade }: { readonly holdUpgrade: boolean }): number {
  return holdUpgrade ? FIRST_FEATURE_LEVEL : FEATURE_LEVEL;
}
