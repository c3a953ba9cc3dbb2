/*
 * The keys of the whole cluster, by database, for `INFO keyspace` on the standalone port. Each group's leader is asked
 * over a connection that stays open for a while, and clients that ask together share one question. The figures are a
 * hint, and `INFO` must answer in any trouble, so a group that is silent keeps its last ones and is not waited for again.
 */
import { asCounter, asFields, listOf, MalformedError, shapeOf, unpack } from '../../raft/codec/codec.js';
import type { Timer } from '../../raft/runtime/clock.js';
import { MAX_DATABASES } from '../../shardgroups/databases.js';
import { addressesOf } from '../../shardgroups/group-record.js';
import type { Store } from '../keyspace/store.js';
import { peerRequest } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { LeaderClient } from '../net/leader-client.js';
import type { RemoteOutcome } from '../net/remote-node.js';
import type { Replica } from '../replication/replica.js';

const MAX_SAMPLED_DEADLINES = 256;
const IDLE_CONNECTION_MS = 60_000;

const asDatabaseCount = shapeOf({
  database: asCounter,
  keys: asCounter,
  expires: asCounter,
  averageTtlMs: (value) => asCounter(value, Number.MAX_SAFE_INTEGER),
  /** Hashes that have a field with a deadline. */
  subexpiry: asCounter,
});
export type DatabaseCount = ReturnType<typeof asDatabaseCount>;

/** An estimate, as in Redis. Even steps through the heap meet each of its levels in proportion to its keys. */
function averageTtlMs({ expiries }: Store, nowMs: number): number {
  const samples = Math.min(expiries.count, MAX_SAMPLED_DEADLINES);
  let averageMs = 0;
  for (let i = 0; i < samples; i++)
    averageMs += Math.max(0, expiries.deadlineAt(Math.floor(((i + 0.5) * expiries.count) / samples)) - nowMs) / samples;
  return Math.min(Math.round(averageMs), Number.MAX_SAFE_INTEGER);
}

/** Of this node's own copy, for each database that has keys. */
export function countKeys({ state }: Replica, nowMs: number): DatabaseCount[] {
  return state.keyspace.stores
    .filter(({ size }) => size > 0)
    .map((store) => ({
      database: store.database,
      keys: store.size,
      expires: store.expiries.count,
      averageTtlMs: averageTtlMs(store, nowMs),
      subexpiry: store.fieldExpiries.count,
    }));
}

/** From an answer to `RAFT.REPORT`. The first release has one database, and gives only the number of its keys. */
function countsIn(outcome: RemoteOutcome): readonly DatabaseCount[] | undefined {
  if (outcome.kind !== 'reply' || !Buffer.isBuffer(outcome.value)) return undefined;
  try {
    const { databases, keys } = asFields(unpack(outcome.value));
    const onlyOne = [{ database: 0, keys, expires: 0, averageTtlMs: 0, subexpiry: 0 }];
    return listOf(asDatabaseCount, MAX_DATABASES)(databases ?? onlyOne).filter((count) => count.keys > 0);
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}

function sumOf(a: DatabaseCount, b: DatabaseCount): DatabaseCount {
  const expires = a.expires + b.expires;
  const ttlMs = expires && (a.averageTtlMs * a.expires + b.averageTtlMs * b.expires) / expires;
  return {
    database: a.database,
    keys: a.keys + b.keys,
    expires,
    averageTtlMs: Math.min(Math.round(ttlMs), Number.MAX_SAFE_INTEGER),
    subexpiry: a.subexpiry + b.subexpiry,
  };
}

/** The questions to one group, of which one is under way at a time. */
class GroupCount {
  counts: readonly DatabaseCount[] = [];
  /** Its last question failed, or took too long. */
  isSilent = false;
  hasAnswered = false;
  private wantedRound = 0;
  private answeredRound = 0;
  private addresses: readonly string[] = [];
  private client: LeaderClient;
  private idleTimer: Timer | undefined;

  constructor(
    private readonly groupId: string,
    private readonly env: NodeEnvironment,
  ) {
    this.client = new LeaderClient(env);
  }

  /** Returns what tells whether a question that is sent after this call has had its outcome. */
  ask(addresses: readonly string[]): () => boolean {
    const round = ++this.wantedRound;
    this.addresses = addresses;
    if (round === this.answeredRound + 1) this.keepAsking().catch(this.env.fail);
    return () => this.answeredRound >= round;
  }

  /** For good, if a question is under way. */
  close(): void {
    this.idleTimer?.cancel();
    this.client.close();
    this.addresses = [];
  }

  private async keepAsking(): Promise<void> {
    const { settings, clock, turns } = this.env;
    this.idleTimer?.cancel();
    while (this.answeredRound < this.wantedRound) {
      const round = this.wantedRound;
      const askedAtMs = clock.monotonicMs();
      const request = peerRequest('RAFT.REPORT', settings, [this.groupId]);
      const counts = countsIn(await this.client.call(this.addresses, request, settings.responseTimeoutMs));
      this.counts = counts ?? this.counts;
      this.hasAnswered = counts !== undefined;
      this.isSilent = !counts || clock.monotonicMs() - askedAtMs > waitMsOf(this.env);
      this.answeredRound = round;
      turns.wake();
    }
    if (this.addresses.length === 0) return;
    this.idleTimer = clock.after(IDLE_CONNECTION_MS, () => {
      this.client.close();
      this.client = new LeaderClient(this.env);
    });
  }
}

const waitMsOf = ({ settings }: NodeEnvironment): number => settings.responseTimeoutMs / 2;

export class KeyCensus {
  private readonly groups = new Map<string, GroupCount>();

  constructor(
    private readonly replica: Replica,
    private readonly env: NodeEnvironment,
  ) {}

  /** Asks the leaders. Resolves when `read` has their answers or they are overdue, and is undefined if none is to be asked. */
  refresh(): Promise<void> | undefined {
    const { groups, env } = this;
    const { identity, state, otherLeaderAddress } = this.replica;
    const asked = new Map([...state.topology.linked.values()].map((record) => [record.id, addressesOf(record)]));
    if (otherLeaderAddress) asked.set(identity.groupId, [otherLeaderAddress]);
    this.closeAllBut(asked);
    if (asked.size === 0) return undefined;
    const awaited = [...asked].flatMap(([id, addresses]) => {
      const group = groups.get(id) ?? new GroupCount(id, env);
      groups.set(id, group);
      const isOver = group.ask(addresses);
      return group.isSilent ? [] : [{ group, isOver }];
    });
    return env.turns
      .waitFor(() => awaited.every(({ isOver }) => isOver()), waitMsOf(env))
      .then(() => {
        for (const { group, isOver } of awaited)
          if (!isOver()) Object.assign(group, { isSilent: true, hasAnswered: false });
      });
  }

  /**
   * The sums of what the groups last said, and how many of them did not answer. This node's own copy stands in for its
   * leader, unless that has just been asked and `isRefreshed` says so.
   */
  read(isRefreshed: boolean): { databases: DatabaseCount[]; silentGroups: number } {
    const { replica, groups } = this;
    const own = isRefreshed && !replica.core.leader ? groups.get(replica.identity.groupId) : undefined;
    const linked = [...replica.state.topology.linked.keys()].map((id) => groups.get(id));
    const ownCounts = own && !own.isSilent ? own.counts : countKeys(replica, this.env.clock.wallMs());
    const sums = new Map<number, DatabaseCount>();
    for (const count of [...ownCounts, ...linked.flatMap((group) => group?.counts ?? [])]) {
      const sum = sums.get(count.database);
      sums.set(count.database, sum ? sumOf(sum, count) : count);
    }
    return {
      databases: [...sums.values()].sort((a, b) => a.database - b.database),
      silentGroups: linked.filter((group) => !group?.hasAnswered).length,
    };
  }

  close(): void {
    this.closeAllBut(new Map());
  }

  private closeAllBut(kept: ReadonlyMap<string, unknown>): void {
    for (const [id, group] of this.groups) {
      if (kept.has(id)) continue;
      group.close();
      this.groups.delete(id);
    }
  }
}
