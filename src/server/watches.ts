import { FENCED } from '../../shardgroups/moves/move-state.js';
import { keySlot, rangeAt } from '../../shardgroups/slots.js';
import { type FollowedKey, KeyFollowers } from '../keyspace/key-followers.js';
import { CommandError } from '../protocol/errors.js';
import type { Member } from '../replication/member.js';

const MAX_WATCHED_KEYS = 1024 * 1024;

/** The keys that one client watches. */
export class Watch {
  isDirty = false;
  /** With the condition that each was in. */
  readonly keys = new Map<FollowedKey<Watch>, string>();

  constructor(
    readonly followers: KeyFollowers<Watch>,
    readonly term: number,
  ) {}

  release(): void {
    for (const followed of this.keys.keys()) this.followers.unfollow(followed, this);
    this.keys.clear();
  }
}

/**
 * What must stay the same about a key, beyond its not being written: whether it exists, since a flush or an expiry is
 * no write to it, and the epoch of its slot, since it may be written while that is elsewhere.
 */
function conditionOf({ replica, state }: Member, key: Buffer): string {
  const slot = keySlot(key, 0, key.length);
  const epoch = state.moves.modeOf(slot) === FENCED ? undefined : rangeAt(state.topology.ownClaims, slot)?.epoch;
  return `${replica.typeOf(key) !== undefined} ${epoch} ${state.moves.open.has(slot)}`;
}

/** `WATCH`. A watch holds for one keyspace and one term: a rebuild or another leader may hide a write from it. */
export class Watches {
  private followers: KeyFollowers<Watch> | undefined;

  /** Adds a key to `watch`, or to a new one. An overdue key expires first, which is no change to the watcher. */
  add(member: Member, current: Watch | undefined, key: Buffer): Watch {
    const { keyspace } = member.state;
    if (this.followers?.keyspace !== keyspace) {
      this.followers = new KeyFollowers(keyspace, ({ followers }) => {
        for (const watch of followers) watch.isDirty = true;
      });
    }
    const watch = current ?? new Watch(this.followers, member.core.term);
    if (watch.keys.size >= MAX_WATCHED_KEYS)
      throw new CommandError(`ERR at most ${MAX_WATCHED_KEYS} keys can be watched`);
    const condition = conditionOf(member, key);
    const followed = watch.followers.follow(key, watch);
    if (!watch.keys.has(followed)) watch.keys.set(followed, condition);
    return watch;
  }

  holds(member: Member, watch: Watch): boolean {
    if (watch.isDirty || watch.term !== member.core.term || watch.followers.keyspace !== member.state.keyspace)
      return false;
    return [...watch.keys].every(([{ key }, condition]) => conditionOf(member, key) === condition);
  }
}
