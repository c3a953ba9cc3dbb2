import type { Leader } from '../../raft/core/leader.js';
import type { Clock } from '../../raft/runtime/clock.js';
import type { Wait } from '../commands/blocking.js';
import { KeyFollowers } from '../keyspace/key-followers.js';
import { KeyRef } from '../keyspace/key-ref.js';
import { STREAM } from '../keyspace/record.js';
import { Stream } from '../keyspace/streams/stream.js';
import { type Cells, NO_CELL } from '../memory/cells.js';
import { type Claim, Holder, type Name } from '../memory/name-table.js';
import type { Argv } from '../protocol/argv.js';
import type { Replica } from '../replication/replica.js';
import type { Block } from './block.js';
import type { Client } from './client.js';
import { StreamReaders } from './stream-readers.js';

/** The longest delay that a timer takes. A longer timeout is reached in steps. */
const MAX_TIMER_MS = 2 ** 31 - 1;
/** The readers of a stream that has fewer are sorted anew for each write. */
const MIN_SORTED_READERS = 8;

/**
 * The clients that wait in a blocking command: on the leader, or in `XREAD` on a follower, where replay wakes them. Their
 * request stays parked until it can be served. A key is followed under the type that is waited for, so a write meets only
 * those who could have an answer.
 */
export class BlockedClients {
  private readonly waiting = new Set<Client>();
  /** Those whose wait ends with the loss of a key. */
  private readonly needingKeys = new Set<Client>();
  /** Those that wait within `ONCE`, by their token. */
  private readonly byToken = new Map<string, Set<Client>>();
  private readonly followers: KeyFollowers<Client | undefined>;
  /** Holds the keys that were written since their waiters were last looked at. */
  private readonly ready = new Holder(undefined);
  /** Holds the key whose waiters are being served, so that its name outlasts the last of them. */
  private readonly serving = new Holder(undefined);
  /** The next claim on that key. */
  private cursor: Claim = NO_CELL;
  private readonly sortedReaders = new Map<Name, StreamReaders<Client>>();
  private readonly keyRef = new KeyRef();
  private leader: Leader | undefined;
  private ownRevision = 0;

  constructor(
    cells: Cells,
    private readonly clock: Clock,
    private readonly schedule: (client: Client) => void,
    private readonly expectWork: (steps: number) => void,
  ) {
    this.followers = new KeyFollowers(
      cells,
      expectWork,
      (name) => this.noteWrite(name),
      () => this.noteFlush(),
    );
  }

  get count(): number {
    return this.waiting.size;
  }

  get keyCount(): number {
    return this.followers.size;
  }

  get hasReadyKeys(): boolean {
    return this.ready.size > 0;
  }

  has(client: Client): boolean {
    return this.waiting.has(client);
  }

  /** A client that is waiting already keeps its place. */
  add(replica: Replica, client: Client, argv: Argv, wait: Wait): void {
    if (this.waiting.has(client)) return;
    const { firstKey, keyCount, timeoutMs } = wait;
    const { keyspace, topology } = replica.state;
    if (this.followers.isStaleFor(keyspace)) this.wakeAll();
    if (this.waiting.size === 0) replica.contact.reset();
    this.leader = replica.raft.workingLeader;
    this.ownRevision = topology.ownRevision;
    const startedAtMs = this.clock.monotonicMs() - (client.fromProxy?.waitedMs ?? 0);
    const deadlineMs = timeoutMs > 0 ? startedAtMs + timeoutMs : Infinity;
    const firstRun = replica.batcher.ticket();
    if (client.block && wait.pinnedIds && !client.block.wait.pinnedIds) Object.assign(client.block, { wait, firstRun });
    client.block ??= {
      wait,
      firstRun,
      startedAtMs,
      deadlineMs,
      end: undefined,
      isStranded: false,
      keys: new Holder(client),
      timer: undefined,
    };
    const { followers } = this;
    const { block } = client;
    for (let i = 0; i < keyCount; i++) {
      const claim = followers.follow(
        keyspace,
        block.keys,
        client.session.database,
        argv.bytes(firstKey + i),
        i,
        wait.type,
      );
      const readers = claim === NO_CELL ? undefined : this.sortedReaders.get(followers.nameOf(claim));
      if (readers) this.addReader(readers, claim);
    }
    this.waiting.add(client);
    if (wait.token !== undefined) this.byToken.set(wait.token, (this.byToken.get(wait.token) ?? new Set()).add(client));
    if (wait.groupName !== undefined) this.needingKeys.add(client);
    this.startTimer(client, block, this.clock.monotonicMs() + (wait.claimInMs ?? Infinity));
  }

  /** As `EventListener.onStreamEdit`. */
  noteStreamEdit(keyRef: KeyRef, groupName: string | undefined): void {
    if (this.sortedReaders.size > 0)
      this.sortedReaders.get(this.followers.findKey(keyRef, STREAM))?.noteEdit(groupName);
  }

  /** Calls `run` for each waiter that the latest writes have given an answer, key by key in the order of arrival. */
  serveReady(replica: Replica, run: (client: Client) => void): void {
    const { followers, ready, serving } = this;
    // A client that has hung up, or is about to be closed, must not be handed an element.
    const runIfThere = (client: Client): void => {
      if (!client.inbox.hasEnded && !client.isDropped && this.waiting.has(client)) run(client);
    };
    while (ready.size > 0) {
      const name = followers.nameOf(ready.first);
      followers.addTo(serving, name);
      followers.remove(ready.first);
      const type = this.typeAwaitedAt(name);
      if (type === STREAM) this.serveReaders(replica, name, runIfThere);
      else if (type !== undefined) this.servePops(replica, name, type, runIfThere);
      followers.removeAll(serving);
    }
  }

  /** Stops the wait, and has the command run again. */
  wake(client: Client, end?: Block['end']): void {
    if (!client.block) return;
    this.remove(client);
    client.block.end = end;
    this.schedule(client);
  }

  /** `served` has used a token up. The other copies of its request have that same reply, and so wait no longer. */
  wakeCopies(served: Client, token: string): void {
    for (const client of this.byToken.get(token) ?? []) if (client !== served) this.wake(client);
  }

  /** Wakes all when this node's role or its slots change, or it falls out of touch, so that they are routed anew. */
  check(replica: Replica | undefined): void {
    if (this.followers.size === 0) return;
    const isSame =
      replica?.raft.workingLeader === this.leader && replica?.state.topology.ownRevision === this.ownRevision;
    if (!isSame || this.followers.isStaleFor(replica?.state.keyspace)) this.wakeAll();
    else if (!this.leader && replica?.contact.isLost()) {
      for (const client of this.waiting) client.block!.isStranded = true;
      this.wakeAll();
    }
  }

  /** The command has its reply, or its client is gone. */
  finish(client: Client): void {
    this.remove(client);
    client.block = undefined;
  }

  private wakeAll(): void {
    for (const client of this.waiting) this.wake(client);
    this.followers.removeAll(this.ready);
  }

  /** For the key that is being served, whose own claim is its last. Undefined if its waiters have all gone. */
  private typeAwaitedAt(name: Name): number | undefined {
    const { followers } = this;
    return followers.ownerOf(followers.firstClaimOn(name))?.block?.wait.type;
  }

  private servePops(replica: Replica, name: Name, type: number, run: (client: Client) => void): void {
    const { followers } = this;
    const key = followers.bytesOf(name, true);
    this.cursor = followers.firstClaimOn(name);
    while (this.cursor !== NO_CELL) {
      const client = followers.ownerOf(this.cursor);
      this.cursor = followers.nextOnName(this.cursor);
      if (!client) continue;
      if (replica.batcher.typeOf(client.session.database, key) === type) run(client);
      else this.cursor = NO_CELL;
    }
  }

  private serveReaders(replica: Replica, name: Name, run: (client: Client) => void): void {
    const { followers, keyRef } = this;
    const key = followers.bytesOf(name, true);
    const database = followers.databaseOf(name, key);
    const readers = this.sortedReaders.get(name) ?? this.sortReaders(name);
    const streamNow = (): Stream | undefined => {
      if (replica.batcher.typeOf(database, key) !== STREAM) return undefined;
      replica.state.keyspace.storeOf(database).find(keyRef, key, 0, key.length);
      return keyRef.large instanceof Stream ? keyRef.large : undefined;
    };
    readers.serve(streamNow, run);
    keyRef.release();
  }

  private sortReaders(name: Name): StreamReaders<Client> {
    const { followers } = this;
    const readers = new StreamReaders<Client>();
    for (let claim = followers.firstClaimOn(name); claim !== NO_CELL; claim = followers.nextOnName(claim))
      this.addReader(readers, claim);
    if (readers.size >= MIN_SORTED_READERS) this.sortedReaders.set(name, readers);
    return readers;
  }

  private addReader(readers: StreamReaders<Client>, claim: Claim): void {
    const client = this.followers.ownerOf(claim);
    if (!client) return;
    const { pinnedIds, groupName, claimInMs = Infinity } = client.block!.wait;
    readers.add(client, pinnedIds![this.followers.valueIn(claim)]!, groupName, claimInMs < Infinity);
  }

  private noteWrite(name: Name): void {
    this.followers.addTo(this.ready, name);
    this.sortedReaders.get(name)?.noteWrite();
  }

  private noteFlush(): void {
    const { followers } = this;
    for (const { block } of this.needingKeys) {
      this.expectWork(block!.keys.steps);
      for (let claim = block!.keys.first; claim !== NO_CELL; claim = followers.nextOfHolder(claim))
        this.noteWrite(followers.nameOf(claim));
    }
  }

  private remove(client: Client): void {
    const { followers, sortedReaders } = this;
    if (!this.waiting.delete(client)) return;
    this.needingKeys.delete(client);
    const { keys, timer, wait } = client.block!;
    const copies = wait.token === undefined ? undefined : this.byToken.get(wait.token);
    if (copies?.delete(client) && copies.size === 0) this.byToken.delete(wait.token!);
    timer?.cancel();
    this.expectWork(keys.steps);
    for (let claim = keys.first; claim !== NO_CELL; claim = keys.first) {
      const name = followers.nameOf(claim);
      const readers = sortedReaders.get(name);
      readers?.remove(client);
      if (readers && readers.size < MIN_SORTED_READERS) sortedReaders.delete(name);
      if (claim === this.cursor) this.cursor = followers.nextOnName(claim);
      followers.remove(claim);
    }
  }

  private startTimer(client: Client, block: Block<Client>, retryAtMs: number): void {
    const dueMs = Math.min(block.deadlineMs, retryAtMs);
    if (dueMs === Infinity) return;
    const delayMs = Math.min(Math.max(0, Math.ceil(dueMs - this.clock.monotonicMs())), MAX_TIMER_MS);
    block.timer = this.clock.after(delayMs, () => {
      if (this.clock.monotonicMs() < dueMs - 1) this.startTimer(client, block, retryAtMs);
      else this.wake(client, dueMs === block.deadlineMs ? 'timeout' : undefined);
    });
  }
}
