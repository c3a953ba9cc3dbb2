import { equalBytes } from '../protocol/bytes.js';
import type { Entry } from './entry.js';
import type { Keyspace } from './keyspace.js';
import type { WriteObserver } from './store.js';

/** One key, and those who wait for a write to it, in the order in which they came. */
export interface FollowedKey<T> {
  readonly key: Buffer;
  readonly hash: number;
  readonly followers: Set<T>;
}

/** Tells of writes to chosen keys of one keyspace. It costs a write nothing while no key is followed. */
export class KeyFollowers<T> implements WriteObserver {
  readonly #byHash = new Map<number, FollowedKey<T>[]>();

  constructor(
    readonly keyspace: Keyspace,
    private readonly onWrite: (followed: FollowedKey<T>) => void,
    readonly afterFlush?: () => void,
  ) {}

  follow(key: Buffer, follower: T): FollowedKey<T> {
    const hash = this.keyspace.store.hasher.hash(key, 0, key.length);
    if (this.#byHash.size === 0) this.keyspace.addObserver(this);
    const sameHash = this.#byHash.get(hash) ?? [];
    let followed = sameHash.find((other) => other.key.equals(key));
    if (!followed) {
      followed = { key: Buffer.from(key), hash, followers: new Set() };
      this.#byHash.set(hash, [...sameHash, followed]);
    }
    followed.followers.add(follower);
    return followed;
  }

  unfollow(followed: FollowedKey<T>, follower: T): void {
    if (!followed.followers.delete(follower) || followed.followers.size > 0) return;
    const rest = this.#byHash.get(followed.hash)!.filter((other) => other !== followed);
    if (rest.length > 0) this.#byHash.set(followed.hash, rest);
    else this.#byHash.delete(followed.hash);
    if (this.#byHash.size === 0) this.keyspace.removeObserver(this);
  }

  beforeWrite({ hash, key, keyStart, keyEnd }: Entry): void {
    const sameHash = this.#byHash.get(hash);
    if (sameHash === undefined) return;
    const length = keyEnd - keyStart;
    for (const followed of sameHash) {
      if (followed.key.length === length && equalBytes(followed.key, 0, key, keyStart, length)) this.onWrite(followed);
    }
  }
}
