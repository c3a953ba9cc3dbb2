import { formatRange, joinRanges, rangeAt, type SlotRange, withinRanges } from '../../shardgroups/slots.js';
import type { NodeEnvironment } from '../net/environment.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import type { Replica } from '../replication/replica.js';
import type { Client } from './client.js';

/** A client drops a notice whose id it has seen, from any node. */
const NOTICE_IDS = 2 ** 48;

/** Slots, by the address of the leader that has them now. */
type NewLeaders = ReadonlyMap<string, readonly SlotRange[]>;

function encodeNotice(id: number, from: string, newLeaders: NewLeaders): Buffer {
  const reply = new ReplyWriter();
  reply.protocol = 3;
  reply.push(3);
  reply.simple('SMIGRATED');
  reply.integer(id);
  reply.array(newLeaders.size);
  for (const [to, ranges] of newLeaders) {
    reply.array(3);
    for (const text of [from, to, ranges.map(formatRange).join()]) reply.bulkText(text);
  }
  return reply.take();
}

/** The target of a move may announce fenced slots as its own before the source has logged the transfer of ownership. */
function slotsOf({ state: { topology, moves } }: Replica): readonly SlotRange[] {
  const isGone = ({ start }: SlotRange): boolean => topology.ownerOf(start) !== 'ours';
  if (!moves.hasFence || !topology.ownClaims.every(isGone)) return topology.ownClaims;
  return topology.ownedRanges().filter(({ owner }) => owner === 'ours');
}

/**
 * After `-MOVED` from a node that no longer leads, or whose group has no slots left, node-redis destroys its connection
 * to that node, and fails every command that is still on it. After an `SMIGRATED` push it moves its queue to the new
 * leader and waits for the replies that are due. Those are then `-ASK`, which it follows without touching the connection.
 */
export class RedirectNotices {
  /** The clients that were told: of which slots, and until when they have to move by themselves. */
  private readonly told = new WeakMap<Client, { readonly slots: readonly SlotRange[]; readonly untilMs: number }>();
  private wasLeading = false;
  private ledSlots: readonly SlotRange[] | undefined;

  constructor(
    private readonly clients: ReadonlySet<Client>,
    private readonly env: NodeEnvironment,
  ) {}

  /** Whether every client that was told has hung up, or has had its time to. */
  get haveAllLeft(): boolean {
    const nowMs = this.env.clock.monotonicMs();
    return [...this.clients].every((client) => (this.told.get(client)?.untilMs ?? nowMs) <= nowMs);
  }

  /** Whether the client is moving to the slot's new leader by itself. */
  isLeaving(client: Client, slot: number): boolean {
    const nowMs = this.env.clock.monotonicMs();
    const notice = this.told.get(client);
    return notice !== undefined && notice.untilMs > nowMs && rangeAt(notice.slots, slot) !== undefined;
  }

  /** Called in each turn before any request runs, so that a notice comes before the first redirect. */
  review(replica: Replica | undefined): void {
    this.wasLeading ||= replica?.core.leader !== undefined;
    const successor = this.wasLeading ? replica?.otherLeaderAddress : undefined;
    if (!replica || successor === undefined) return;
    this.wasLeading = false;
    // Replies that are still in doubt may turn into `-MOVED`, and the client cannot take both ways at once.
    if (replica.batcher.gate.heldTickets) return;
    const ranges = replica.state.topology.ownedRanges().filter(({ owner }) => owner === 'ours');
    if (ranges.length > 0) this.announce(new Map([[successor, ranges]]));
  }

  /** Like `review`, for a leader that gives its last slots away. That is a step of a move, so this follows those. */
  reviewSlots(replica: Replica | undefined): void {
    const before = this.ledSlots;
    this.ledSlots = replica?.raft.workingLeader ? slotsOf(replica) : undefined;
    if (!replica || !before?.length || this.ledSlots?.length !== 0) return;
    const newLeaders = new Map<string, SlotRange[]>();
    for (const { owner, ...range } of withinRanges(replica.state.topology.ownedRanges(), before)) {
      if (owner === 'ours') continue;
      const { address } = owner.nodes[0]!;
      if (!newLeaders.get(address)?.push(range)) newLeaders.set(address, [range]);
    }
    if (newLeaders.size > 0) this.announce(newLeaders);
  }

  private announce(newLeaders: NewLeaders): void {
    const { address, clock, random, settings } = this.env;
    const listeners = [...this.clients].filter(({ session }) => session.wantsRedirectNotices && session.protocol === 3);
    // The client cuts an address at its first colon, so one of IPv6 cannot be said.
    if (listeners.length === 0 || [address, ...newLeaders.keys()].some((text) => text.split(':').length > 2)) return;
    const notice = encodeNotice(Math.floor(random() * NOTICE_IDS), address, newLeaders);
    const slots = joinRanges([...newLeaders.values()].flat());
    for (const client of listeners) {
      // Half of what a stopping node waits, so that a client that ignores the notice still gets `-MOVED` in time.
      this.told.set(client, { slots, untilMs: clock.monotonicMs() + settings.electionTimeoutMs });
      client.push(notice);
    }
  }
}
