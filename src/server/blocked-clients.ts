import type { Leader } from '../../raft/core/leader.js';
import type { Clock, Timer } from '../../raft/runtime/clock.js';
import type { Wait } from '../commands/blocking.js';
import { Entry } from '../keyspace/entry.js';
import { type FollowedKey, KeyFollowers } from '../keyspace/key-followers.js';
import type { Argv } from '../protocol/argv.js';
import type { Ticket } from '../replication/gate.js';
import type { Member } from '../replication/member.js';
import type { Client } from './client.js';

/** The longest delay that a timer takes. A longer timeout is reached in steps. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A blocking command, from when it first finds nothing until it has its reply. */
export interface Block {
  wait: Wait;
  /** Of the run that worked `wait` out. */
  firstRun: Ticket;
  readonly startedAtMs: number;
  readonly deadlineMs: number;
  /** Why it must wait no longer. */
  end: 'timeout' | 'error' | undefined;
  /** Empty while the command is to be run again from its start. */
  keys: FollowedKey<Client>[];
  timer: Timer | undefined;
}

/** A leader that was deposed may have taken `$` from entries that never commit, and would then skip those that do. */
export function dropUnconfirmedIds(block: Block): void {
  const { verdict } = block.firstRun;
  if (verdict === 'held' || verdict === 'open') return;
  const { pinnedIds, ...wait } = block.wait;
  if (pinnedIds) block.wait = wait;
}

/** The clients that wait in a blocking command on the leader. Their request stays parked until it can be served. */
export class BlockedClients {
  /** Keys that were written since their waiters were last looked at. */
  readonly ready = new Set<FollowedKey<Client>>();
  private readonly waiting = new Set<Client>();
  /** Those whose wait ends with the loss of a key. */
  private readonly needingKeys = new Set<Client>();
  private readonly entry = new Entry();
  private followers: KeyFollowers<Client> | undefined;
  private leader: Leader | undefined;
  private ownRevision = 0;

  constructor(
    private readonly clock: Clock,
    private readonly schedule: (client: Client) => void,
  ) {}

  get count(): number {
    return this.waiting.size;
  }

  /** Whether a key that does not exist can end a wait. */
  get mindsLostKeys(): boolean {
    return this.needingKeys.size > 0;
  }

  has(client: Client): boolean {
    return this.waiting.has(client);
  }

  /** A client that is waiting already keeps its place. */
  add(member: Member, client: Client, argv: Argv, wait: Wait): void {
    if (this.waiting.has(client)) return;
    const { firstKey, keyCount, timeoutMs } = wait;
    const { keyspace, topology } = member.state;
    if (this.followers?.keyspace !== keyspace)
      this.followers = new KeyFollowers(
        keyspace,
        (key) => this.ready.add(key),
        () => this.noteFlush(),
      );
    const { followers } = this;
    this.leader = member.core.leader;
    this.ownRevision = topology.ownRevision;
    const startedAtMs = this.clock.monotonicMs() - (client.relay?.waitedMs ?? 0);
    const deadlineMs = timeoutMs > 0 ? startedAtMs + timeoutMs : Infinity;
    const firstRun = member.replica.ticket();
    if (client.block && wait.pinnedIds && !client.block.wait.pinnedIds) Object.assign(client.block, { wait, firstRun });
    client.block ??= { wait, firstRun, startedAtMs, deadlineMs, end: undefined, keys: [], timer: undefined };
    client.block.keys = Array.from({ length: keyCount }, (_, i) => followers.follow(argv.bytes(firstKey + i), client));
    this.waiting.add(client);
    if (wait.needsKeys) this.needingKeys.add(client);
    this.startTimer(client, client.block);
  }

  /** Whether a client's command is worth running again, now that one of its keys has this type or is gone. */
  isWorthRunning({ block }: Client, followed: FollowedKey<Client>, type: number | undefined): boolean {
    if (!block) return false;
    if (!block.wait.isOver) return type === block.wait.type;
    const { entry } = this;
    this.followers!.keyspace.store.find(entry, followed.key, 0, followed.key.length);
    const { large } = entry;
    entry.release();
    const keyIndex = block.keys.indexOf(followed);
    return keyIndex >= 0 && block.wait.isOver(keyIndex, large);
  }

  /** Stops the wait, and has the command run again. */
  wake(client: Client, end?: Block['end']): void {
    if (!client.block) return;
    this.remove(client);
    client.block.end = end;
    this.schedule(client);
  }

  /** Wakes all when this node stops leading or its slots change, so that they are redirected. */
  check(member: Member | undefined): void {
    if (this.waiting.size === 0) return;
    if (member?.raft.workingLeader === this.leader && member?.state.topology.ownRevision === this.ownRevision) return;
    for (const client of this.waiting) this.wake(client);
  }

  /** The command has its reply, or its client is gone. */
  finish(client: Client): void {
    this.remove(client);
    client.block = undefined;
  }

  private noteFlush(): void {
    for (const { block } of this.needingKeys) this.ready.add(block!.keys[0]!);
  }

  private remove(client: Client): void {
    this.needingKeys.delete(client);
    if (!this.waiting.delete(client) || !client.block) return;
    client.block.timer?.cancel();
    for (const followed of client.block.keys.splice(0)) this.followers?.unfollow(followed, client);
  }

  private startTimer(client: Client, block: Block): void {
    if (block.deadlineMs === Infinity) return;
    const delayMs = Math.min(Math.max(0, Math.ceil(block.deadlineMs - this.clock.monotonicMs())), MAX_TIMER_MS);
    block.timer = this.clock.after(delayMs, () => {
      if (this.clock.monotonicMs() < block.deadlineMs - 1) this.startTimer(client, block);
      else this.wake(client, 'timeout');
    });
  }
}
