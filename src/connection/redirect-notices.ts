import { formatRange, joinRanges, rangeAt, type SlotRange, withinRanges } from '../../shardgroups/slots.js';
import type { NodeCommandInfo } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { NodeEnvironment } from '../net/environment.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import type { Replica } from '../replication/replica.js';
import type { Client } from './client.js';

/** How the library's name for `CLIENT SETINFO` starts. */
export const NODE_REDIS = 'node-redis';
/** The groups of commands that it sends on a connection for that connection's sake. */
const OF_EACH_CONNECTION: readonly string[] = ['connection', 'transactions'];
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

/** A connection that has carried this many commands, all with keys, is taken for one of a client that sends no others. */
const MIN_COMMANDS_TO_JUDGE = 64;
/** On a node that stops: how long a client has to bring a command, before it is told without one. */
const STOPPING_WAIT_ELECTION_TIMEOUTS = 1 / 5;

/** What one client was told. */
interface Told {
  readonly slots: readonly SlotRange[];
  /** It has until then to move by itself. */
  readonly untilMs: number;
}

/** Undefined unless another node leads the group, and that has slots. */
function successorOf({ otherLeaderAddress, state }: Replica): NewLeaders | undefined {
  const ranges = otherLeaderAddress ? state.topology.ownedRanges().filter(({ owner }) => owner === 'ours') : [];
  return ranges.length > 0 ? new Map([[otherLeaderAddress!, ranges]]) : undefined;
}

function isListener({ session }: Client): boolean {
  return session.wantsRedirectNotices && session.protocol === 3;
}

function mayUseAnyNode({ session, totals }: Client): boolean {
  return session.hasSentKeyless || totals.commands < MIN_COMMANDS_TO_JUDGE;
}

/**
 * After `-MOVED` from a node that no longer leads, or whose group has no slots left, node-redis destroys its connection
 * to that node, and fails every command that is still on it. After an `SMIGRATED` push it moves its queue to the new
 * leader and waits for the replies that are due. Those are then `-ASK`, which it follows without touching the connection.
 *
 * But it leaves the closed connection in the rotation by which it picks a node for a command without keys, and only
 * reloading its map renews that. So a client that may send such commands is told only with its first redirect, which is a
 * `-MOVED`. It then asks this node for the map, and is answered once its queue has moved. The others are spared the
 * reload, which fails commands if another group changes its leader at that moment.
 */
export class RedirectNotices {
  /** The clients that are moving their queues, while they wait for the map. */
  private readonly reloading = new Set<Client>();
  private readonly told = new WeakMap<Client, Told>();
  /** The hand-over that some clients are still to be told of. */
  private untold: { readonly clients: Set<Client>; readonly atMs: number; readonly newLeaders: NewLeaders } | undefined;
  /** One for each change, since a client may have several connections to this node. */
  private noticeId: number | undefined;
  private wasLeading = false;
  private ledSlots: readonly SlotRange[] | undefined;

  constructor(
    private readonly clients: ReadonlySet<Client>,
    private readonly isStopping: () => boolean,
    private readonly env: NodeEnvironment,
  ) {}

  /** Whether every client has been told, and has hung up or has had its time to. */
  get haveAllLeft(): boolean {
    const nowMs = this.env.clock.monotonicMs();
    return !this.untold && [...this.clients].every((client) => (this.told.get(client)?.untilMs ?? nowMs) <= nowMs);
  }

  /** For a client that is about to be sent to the slot's leader. It may be told first. */
  beforeRedirect(client: Client, slot: number, replica: Replica): 'MOVED' | 'ASK' {
    const { untold } = this;
    if (
      untold?.clients.delete(client) &&
      isListener(client) &&
      this.tell([client], successorOf(replica) ?? untold.newLeaders)
    )
      this.reloading.add(client);
    const notice = this.told.get(client);
    if (!notice || this.reloading.has(client)) return 'MOVED';
    return notice.untilMs > this.env.clock.monotonicMs() && rangeAt(notice.slots, slot) ? 'ASK' : 'MOVED';
  }

  /** For each command about the node. It notes those that the library sends to any node, and says whether one must wait. */
  holdsNodeCommand({ session, info }: Client, command: NodeCommandInfo): boolean {
    if (
      session.wantsRedirectNotices &&
      !OF_EACH_CONNECTION.includes(command.group) &&
      !hasTrait(command, 'sets-routing')
    )
      session.hasSentKeyless = true;
    return this.reloading.size > 0 && hasTrait(command, 'maps-slots') && info.libraryName.startsWith(NODE_REDIS);
  }

  /** Called in each turn before any request runs, so that a notice comes before the first redirect. */
  review(replica: Replica | undefined): void {
    if (this.untold) this.reviewUntold(replica);
    if (this.reloading.size > 0) this.reviewReloading();
    this.wasLeading ||= replica?.core.leader !== undefined;
    if (!replica || !this.wasLeading || replica.otherLeaderAddress === undefined) return;
    this.wasLeading = false;
    this.noticeId = undefined;
    const newLeaders = successorOf(replica);
    // Replies that are still in doubt may turn into `-MOVED`, and the client cannot take both ways at once.
    if (!newLeaders || replica.batcher.gate.heldTickets) return;
    const { listeners } = this;
    const clients = new Set(listeners.filter(mayUseAnyNode));
    if (clients.size > 0) this.untold = { clients, atMs: this.env.clock.monotonicMs(), newLeaders };
    this.tell(
      listeners.filter((client) => !clients.has(client)),
      newLeaders,
    );
  }

  /** Like `review`, for a leader that gives its last slots away. That is a step of a move, so this follows those. */
  reviewSlots(replica: Replica | undefined): void {
    const before = this.ledSlots;
    this.ledSlots = replica?.raft.workingLeader ? slotsOf(replica) : undefined;
    if (!replica || !before?.length || this.ledSlots?.length !== 0) return;
    this.noticeId = undefined;
    const newLeaders = new Map<string, SlotRange[]>();
    for (const { owner, ...range } of withinRanges(replica.state.topology.ownedRanges(), before)) {
      if (owner === 'ours') continue;
      const { address } = owner.nodes[0]!;
      if (!newLeaders.get(address)?.push(range)) newLeaders.set(address, [range]);
    }
    if (newLeaders.size > 0) this.tell(this.listeners, newLeaders);
  }

  private get listeners(): Client[] {
    return [...this.clients].filter(isListener);
  }

  /** A client that stayed with a node which is gone would wait for it for seconds. */
  private reviewUntold(replica: Replica | undefined): void {
    const { clock, settings } = this.env;
    const untold = this.untold!;
    // Each turn looks at one, to let go of those that have hung up.
    const [first] = untold.clients;
    if (first) untold.clients.delete(first);
    if (first && !first.isDropped) untold.clients.add(first);
    const hasWaited = clock.monotonicMs() - untold.atMs >= STOPPING_WAIT_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
    const isGoing = !replica || (this.isStopping() && hasWaited);
    if (isGoing)
      this.tell([...untold.clients].filter(isListener), (replica && successorOf(replica)) ?? untold.newLeaders);
    if (isGoing || replica.core.leader || untold.clients.size === 0) this.untold = undefined;
  }

  private reviewReloading(): void {
    const nowMs = this.env.clock.monotonicMs();
    for (const client of this.reloading)
      if (client.isDropped || client.inbox.hasEnded || this.told.get(client)!.untilMs <= nowMs)
        this.reloading.delete(client);
  }

  /** Returns whether it could. */
  private tell(clients: readonly Client[], newLeaders: NewLeaders): boolean {
    const { address, clock, random, settings } = this.env;
    // The client cuts an address at its first colon, so one of IPv6 cannot be said.
    if (clients.length === 0 || [address, ...newLeaders.keys()].some((text) => text.split(':').length > 2))
      return false;
    this.noticeId ??= Math.floor(random() * NOTICE_IDS);
    const notice = encodeNotice(this.noticeId, address, newLeaders);
    const slots = joinRanges([...newLeaders.values()].flat());
    for (const client of clients) {
      // Half of what a stopping node waits, so that a client that ignores the notice still gets `-MOVED` in time.
      this.told.set(client, { slots, untilMs: clock.monotonicMs() + settings.electionTimeoutMs });
      client.push(notice);
    }
    return true;
  }
}
