/*
 * Keeps the census current. In a cluster that has a standalone port, every two nodes keep one link, on which each lists its
 * subscribers and then tells of every change. Without such a port there are no links.
 *
 * A *round* asks every node for an answer. Once it is over, they all know what this node knew at its start, and this node
 * knows what they did. It does not wait for a node that is down or silent.
 */
import { ConfigError } from '../../config/config.js';
import { parseAddress } from '../../shardgroups/address.js';
import { loginBytes, peerRequest } from '../net/credentials.js';
import { type NodeEnvironment, randomHex } from '../net/environment.js';
import type { Link } from '../net/network.js';
import type { Argv } from '../protocol/argv.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { CommandError, ProtocolError } from '../protocol/errors.js';
import { Fifo } from '../protocol/fifo.js';
import type { Replica } from '../replication/replica.js';
import { CENSUS_KINDS, type Census, eventKindOf, Tally } from './census.js';
import { CensusLink, writeCount } from './census-link.js';
import { BEATS_PER_ELECTION_TIMEOUT, CensusPeer } from './census-peer.js';
import { type ClusterNode, listedNodes, ownClusterId } from './cluster-nodes.js';
import type { SharedEventClasses } from './event-classes.js';
import type { Subscriber, SubscriptionKind, SubscriptionWatcher } from './subscriptions.js';

/** The longest that a round takes. */
const ROUND_ELECTION_TIMEOUTS = 2;
/** Of this node's list of subscribers. The names beyond it are not counted elsewhere. */
const MAX_LIST_BYTES = 64 * 1024 * 1024;
/** A link that is this far behind is closed, and the next starts with a new list. */
const MAX_UNSENT_BYTES = 2 * MAX_LIST_BYTES;
const MAX_FRAMES_PER_TURN = 4096;
const MAX_PEERS = 16_384;
const MAX_SUBSCRIBERS = 2 ** 31 - 1;
export const RUN_ID_DIGITS = 16;
const BEAT = encodeRequest(['beat']);
const LISTED = encodeRequest(['listed']);

/** The end of a round. */
export interface Round {
  readonly number: number;
  readonly deadlineMs: number;
  readonly over: Promise<void>;
  end(): void;
}

export class CensusLinks implements SubscriptionWatcher {
  /** By cluster id. */
  readonly peers = new Map<string, CensusPeer>();
  /** From the node's start in a group until its first round is over, the census may lack whole nodes. */
  isStarting = false;
  /** Told of each new link, and whether its node has restarted since the last. */
  onLinked: (node: ClusterNode, hasRestarted: boolean) => void = () => {};

  private replica: Replica | undefined;
  private readonly changes = new ByteWriter();
  private readonly rounds = new Fifo<Round>();
  /** The round that starts at the end of this turn. */
  private coming: Round | undefined;
  private lastRound = 0;
  private ownRunId = '';
  private beatAtMs = 0;
  private reviewAtMs = 0;
  private lastWarning = '';

  constructor(
    private readonly census: Census,
    private readonly classes: SharedEventClasses,
    private readonly env: NodeEnvironment,
  ) {}

  /** Whether a round has nobody to ask. */
  get isAlone(): boolean {
    if (this.peers.size > 0 || this.isStarting) return false;
    // A node that has just been listed has no peer yet.
    return !this.replica || listedNodes(this.replica).size === 0;
  }

  private get runId(): string {
    this.ownRunId ||= randomHex(this.env.random, RUN_ID_DIGITS);
    return this.ownRunId;
  }

  /** A node without a standalone port may lead, and then counts for the transactions that such ports forward to it. */
  private get dials(): boolean {
    return this.env.settings.standalonePort !== 0 || [...this.peers.values()].some((peer) => peer.hasStandalonePort);
  }

  follows({ portKind }: Subscriber): boolean {
    return portKind === 'standalone' || this.peers.size > 0;
  }

  onChange({ portKind }: Subscriber, kind: SubscriptionKind, name: Buffer, change: 1 | -1, count: number): void {
    const eventKind = portKind === 'standalone' ? eventKindOf(kind, name) : undefined;
    const eventCount = eventKind ? this.census.changeOwn(eventKind, name, change) : 0;
    if (this.peers.size === 0) return;
    if (eventKind) writeCount(this.changes, eventKind, name, eventCount);
    writeCount(this.changes, kind, name, count);
    // One client can leave a million names at once.
    if (this.changes.length > MAX_LIST_BYTES) this.tellAll([this.changes.take()]);
    this.env.turns.wake();
  }

  /** The next round to start. */
  nextRound(): Round {
    if (this.coming) return this.coming;
    const { clock, settings, turns } = this.env;
    let end = (): void => {};
    const over = new Promise<void>((resolve) => {
      end = resolve;
    });
    const deadlineMs = clock.monotonicMs() + ROUND_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
    this.coming = { number: this.lastRound + 1, deadlineMs, over, end };
    this.rounds.push(this.coming);
    turns.wake();
    return this.coming;
  }

  /** For a node that has dialled this one. Throws CommandError. */
  checkCaller(replica: Replica, { clusterId, groupId }: ClusterNode, runId: string): void {
    const { linked, tombstones } = replica.state.topology;
    const ownId = ownClusterId(replica);
    if (replica !== this.replica) throw new CommandError('LOADING This node is starting');
    if (clusterId === ownId) throw new CommandError('ERR That node has the id of this one');
    if (tombstones.has(groupId) && !linked.has(groupId))
      throw new CommandError(`NOCLUSTER Shardgroup ${groupId} is no longer part of this cluster`);
    const peer = this.peers.get(clusterId);
    if (!peer && this.peers.size >= MAX_PEERS)
      throw new CommandError(`ERR A node has ${MAX_PEERS} census links at most`);
    const link = peer?.link;
    if (!peer || !link || link.isClosed) return;
    // When both dial at once, the link of the lower id stays. A greeting from a running node that has a link is the loser's.
    if (link.hasListed ? peer.runId !== runId || !link.isDialled : ownId > clusterId) return;
    // This node's own attempt may be stuck since a time when the other was away.
    const isStuck = !link.hasListed && this.env.clock.monotonicMs() - link.openedAtMs > this.beatMs;
    if (isStuck) this.dial(replica, peer);
    throw new CommandError('TRYAGAIN This node has dialled that one');
  }

  /** Follows `checkCaller`. */
  accept(socket: Link, node: ClusterNode, unread: Buffer): void {
    const peer = this.peerFor(node);
    const link = this.open(peer, socket, false);
    link.onData(unread);
    peer.onHeard();
    this.list(link);
  }

  /** Takes what the other nodes have sent. Called in each turn before clients are served. */
  receive(replica: Replica | undefined): void {
    if (replica !== this.replica) this.follow(replica);
    if (!replica || (this.peers.size === 0 && this.env.settings.standalonePort === 0)) return;
    const nowMs = this.env.clock.monotonicMs();
    for (const peer of this.peers.values()) if (peer.link) this.read(peer, peer.link, nowMs);
    if (nowMs >= this.reviewAtMs) this.review(replica, nowMs);
    if (nowMs < this.beatAtMs) return;
    this.beatAtMs = nowMs + this.beatMs;
    for (const peer of this.peers.values()) peer.onBeat();
    this.tellAll([BEAT]);
  }

  /** Called at the end of each turn. */
  send(): void {
    if (this.peers.size === 0 && !this.rounds.first && this.changes.length === 0) return;
    const { replica, classes } = this;
    const nowMs = this.env.clock.monotonicMs();
    // A round is for every node that is known by now.
    if (replica && (this.coming || this.isStarting)) this.review(replica, nowMs);
    this.lastRound = this.coming?.number ?? this.lastRound;
    this.coming = undefined;
    const news = [...(this.changes.length > 0 ? [this.changes.take()] : []), ...(classes.isNews ? classes.frames : [])];
    classes.isNews = false;
    for (const { link } of this.peers.values()) {
      if (!link?.hasListed) continue;
      const asks = link.askedRound < this.lastRound;
      if (news.length === 0 && !asks && link.owedRound === 0) continue;
      const frames = [...news];
      if (link.owedRound > 0) frames.push(encodeRequest(['answer', link.owedRound]));
      if (asks) frames.push(encodeRequest(['ask', this.lastRound]));
      link.askedRound = this.lastRound;
      link.owedRound = 0;
      this.tell(link, frames);
    }
    for (let round = this.rounds.first; round && this.isOver(round, nowMs); round = this.rounds.first) {
      this.isStarting = false;
      this.rounds.shift()!.end();
    }
  }

  /** Closes the links, and ends the rounds. */
  close(): void {
    for (const peer of this.peers.values()) peer.forget();
    this.peers.clear();
    for (let round = this.rounds.shift(); round; round = this.rounds.shift()) round.end();
    this.coming = this.replica = undefined;
    this.isStarting = false;
  }

  private get beatMs(): number {
    return this.env.settings.electionTimeoutMs / BEATS_PER_ELECTION_TIMEOUT;
  }

  private follow(replica: Replica | undefined): void {
    this.close();
    this.replica = replica;
    this.isStarting = replica !== undefined && this.dials;
    if (this.isStarting) this.nextRound();
  }

  private isOver({ number, deadlineMs }: Round, nowMs: number): boolean {
    if (nowMs >= deadlineMs) return true;
    if (this.isStarting && !this.replica?.knowsTopology) return false;
    for (const peer of this.peers.values()) if (!peer.isDoneWith(number)) return false;
    return true;
  }

  private peerFor(node: ClusterNode): CensusPeer {
    const peer = this.peers.get(node.clusterId) ?? new CensusPeer(node, this.census);
    this.peers.set(node.clusterId, peer);
    peer.node = node;
    return peer;
  }

  /** Dials the nodes that have no link, and lets go of those that have left. One that dialled may just be news. */
  private review(replica: Replica, nowMs: number): void {
    const { connectionTimeoutMs, reconnectIntervalMs } = this.env.settings;
    const { linked, tombstones } = replica.state.topology;
    const wanted = this.dials ? listedNodes(replica) : new Map<string, ClusterNode>();
    this.reviewAtMs = nowMs + reconnectIntervalMs;
    for (const [clusterId, peer] of this.peers) {
      const { link, node } = peer;
      if (link && !link.hasListed && nowMs - link.openedAtMs > connectionTimeoutMs) peer.dropLink();
      const isForgotten = tombstones.has(node.groupId) && !linked.has(node.groupId);
      if (wanted.has(clusterId) || (!isForgotten && (link ? !link.isDialled : peer.tally))) continue;
      peer.forget();
      this.peers.delete(clusterId);
    }
    for (const node of wanted.values()) {
      const known = this.peers.get(node.clusterId);
      if (!known || (!known.link && nowMs >= known.dialAtMs)) this.dial(replica, this.peerFor(node));
    }
  }

  private dial(replica: Replica, peer: CensusPeer): void {
    const { network, settings, address } = this.env;
    const { node } = peer;
    const { socket } = this.open(peer, network.connect(parseAddress(node.address)!), true);
    const greeting = [node.clusterId, ownClusterId(replica), address, this.runId];
    socket.write([...loginBytes(settings), encodeRequest(peerRequest('RAFT.CENSUS', settings, greeting))]);
  }

  private open(peer: CensusPeer, socket: Link, isDialled: boolean): CensusLink {
    const { clock, turns } = this.env;
    const { isDown } = peer;
    peer.dropLink();
    peer.isDown = isDown;
    peer.link = new CensusLink(socket, new Tally(peer.node), isDialled, clock.monotonicMs(), turns);
    return peer.link;
  }

  private list(link: CensusLink): void {
    const out = new ByteWriter();
    out.bytes(encodeRequest(['hello', this.runId, Number(this.env.settings.standalonePort !== 0)]));
    this.census.forEachOwn((kind, name, count) => {
      if (out.length < MAX_LIST_BYTES) writeCount(out, kind, name, count);
    });
    if (out.length >= MAX_LIST_BYTES)
      this.warn(`other nodes count only ${MAX_LIST_BYTES} bytes of this node's channels`);
    link.hasListed = true;
    this.tell(link, [out.take(), ...this.classes.frames, LISTED]);
  }

  private tellAll(frames: readonly Buffer[]): void {
    for (const { link } of this.peers.values()) if (link?.hasListed) this.tell(link, frames);
  }

  private tell(link: CensusLink, frames: readonly Buffer[]): void {
    if (link.socket.unsentBytes > MAX_UNSENT_BYTES) link.onClose();
    if (!link.isClosed) link.socket.write(frames);
  }

  private read(peer: CensusPeer, link: CensusLink, nowMs: number): void {
    const { settings, turns } = this.env;
    if (link.wasHeard) peer.onHeard();
    link.wasHeard = false;
    try {
      let count = 0;
      for (let frame = link.nextFrame(); frame; frame = link.nextFrame()) {
        this.take(peer, link, frame);
        if (++count < MAX_FRAMES_PER_TURN) continue;
        turns.wake();
        break;
      }
    } catch (error) {
      if (!(error instanceof ProtocolError || error instanceof CommandError || error instanceof ConfigError))
        throw error;
      this.warn(`closing the census link of ${peer.node.address}: ${error.message}`);
      link.onClose();
    }
    if (!link.isClosed) return;
    peer.dropLink();
    // One that refuses is of an older version, or is another node by now.
    const isRefused = link.refusal !== undefined && peer.isDown;
    peer.dialAtMs = isRefused ? nowMs + settings.electionTimeoutMs : link.openedAtMs + settings.reconnectIntervalMs;
  }

  /** A frame that this version does not know is for a later one. */
  private take(peer: CensusPeer, link: CensusLink, frame: Argv): void {
    const is = (name: string, count: number): boolean => frame.is(0, name) && frame.count >= count;
    if (is('count', 4)) {
      const kind = CENSUS_KINDS.find((each) => frame.is(1, each));
      const count = frame.integer(2);
      if (!kind || count < 0 || count > MAX_SUBSCRIBERS) throw new ProtocolError('a count is malformed');
      if (!this.census.set(link.tally, kind, frame.bytes(3), count))
        this.warn(`this node counts only ${this.census.maxBytes} bytes of the other nodes' channels`);
    } else if (is('ask', 2)) link.owedRound = frame.integer(1);
    else if (is('answer', 2)) link.answeredRound = Math.min(frame.integer(1), link.askedRound);
    else if (is('classes', 3)) this.classes.hear(frame.integer(1), frame.excerpt(2));
    else if (is('listed', 1)) peer.onListed(link);
    else if (is('hello', 3)) {
      const runId = frame.excerpt(1, RUN_ID_DIGITS);
      this.onLinked(peer.node, peer.runId !== '' && peer.runId !== runId);
      peer.runId = runId;
      peer.hasStandalonePort = frame.is(2, '1');
      if (!link.hasListed) this.list(link);
    }
  }

  private warn(warning: string): void {
    if (warning !== this.lastWarning) this.env.logger.warn(warning);
    this.lastWarning = warning;
  }
}
