import { asMembership, pack, unpack } from '../codec/codec.js';
import { MAX_ENTRY_BYTES } from '../core/entry.js';
import { invariant } from '../core/invariant.js';
import type { Leader } from '../core/leader.js';
import { type Membership, NO_NODE, type NodeId } from '../core/membership.js';
import { Raft } from '../core/raft.js';
import type { Directory, Recovered } from '../storage/directory.js';
import type { SnapshotWriter } from '../storage/snapshot-file.js';
import { Storage } from '../storage/storage.js';
import { Applier } from './applier.js';
import { Compactor } from './compactor.js';
import type { Environment, Send } from './environment.js';
import { FollowerReads } from './follower-reads.js';
import { LeaseClock } from './lease-clock.js';
import { LogReads } from './log-reads.js';
import { LogSyncer } from './log-syncer.js';
import type { PeerMessage } from './peer-message.js';
import { ReadIndex } from './read-index.js';
import { ReplayPacer } from './replay-pacer.js';
import { SnapshotFeeds } from './snapshot-feeds.js';
import { SnapshotReceiver } from './snapshot-receiver.js';
import { SnapshotSender } from './snapshot-sender.js';
import { StallNotices } from './stall-notices.js';
import type { StateMachine } from './state-machine.js';

/** Holds replay at the first entry with data. */
const NO_DATA = (): boolean => true;

/**
 * Drives the core against a disk, peers and a state machine. Messages only gather between turns. A turn starts with
 * `advance`, which steps the core through them and replays what is committed. Its owner may then `propose`. It ends
 * with `flush`, which hands the core's output to the disk and the peers.
 *
 * A leader changes its state machine first and logs the change afterwards, so its state runs ahead of the commit index.
 * If such an entry is then overwritten, the `Applier` builds the state again.
 */
export class RaftNode {
  readonly core: Raft;
  readonly storage: Storage;
  readonly applier: Applier;
  readonly compactor: Compactor;
  readonly syncer: LogSyncer;
  readonly readIndex: ReadIndex;
  readonly leaseClock: LeaseClock;
  readonly feeds: SnapshotFeeds;
  readonly sender: SnapshotSender;
  snapshotsReceived = 0;

  private readonly stalls: StallNotices;
  private readonly pacer: ReplayPacer;
  private readonly logReads: LogReads;
  private readonly followerReads: FollowerReads;
  private readonly receiver: SnapshotReceiver;
  /** A missing message is a hint that the peer is dead. It keeps its place behind that peer's last messages. */
  private inbox: { readonly from: NodeId; readonly message: PeerMessage | undefined }[] = [];
  private lastTurnMs: number;
  private loggedLeader = { id: NO_NODE, term: 0 };
  private isStopped = false;

  constructor(
    directory: Directory,
    { identity, vote, log, snapshot }: Recovered,
    machine: StateMachine,
    private readonly send: Send,
    private readonly env: Environment,
  ) {
    const { settings, random, turns } = env;
    this.core = new Raft({ id: identity.nodeId, settings, log, vote, random });
    this.storage = new Storage(directory, snapshot, settings, env.clock, {
      onFailure: env.fail,
      onTimed: env.noteLatency,
      onWriting: (bytes) => this.stalls.expectDiskWork(bytes),
      onSynced: () => {
        this.syncer.onSynced();
        turns.wake();
      },
      onDurable: (writeId) => {
        this.core.onDurable(writeId);
        turns.wake();
      },
    });
    this.stalls = new StallNotices(this.core, send, env);
    this.logReads = new LogReads(log, this.storage, (bytes) => this.stalls.expectDiskWork(bytes), env);
    for (let index = log.baseIndex + 1; index <= log.lastIndex; index++)
      this.storage.largeEntries.add(index, log.bytesBetween(index - 1, index));
    this.pacer = new ReplayPacer(this.core, env);
    this.applier = new Applier(log, this.storage, this.logReads, machine, this.pacer, env);
    this.compactor = new Compactor(this.core, this.storage, this.applier, machine, env);
    this.followerReads = new FollowerReads(this.core, this.logReads, env);
    this.syncer = new LogSyncer(this.core, this.storage, send, env);
    this.leaseClock = new LeaseClock(env.clock);
    this.readIndex = new ReadIndex(this.core, this.applier, this.leaseClock, send, env);
    this.feeds = new SnapshotFeeds(this.core, this.storage, this.applier, this.compactor, env);
    this.sender = new SnapshotSender(this.core, this.feeds, send, env);
    this.receiver = new SnapshotReceiver(this.storage, (from, term, file) => this.install(from, term, file), send, env);
    this.lastTurnMs = env.clock.monotonicMs();
  }

  /** The leader's interface, once it has committed in its term and its state holds the whole log. */
  get workingLeader(): Leader | undefined {
    const { leader, log } = this.core;
    const isCurrent = this.applier.index === log.lastIndex && !this.applier.isRestoring;
    return leader?.isEstablished && isCurrent && !leader.isLeaving && !this.isStopped ? leader : undefined;
  }

  /** Whether commands must wait: the state holds a part of an entry, or a snapshot must catch up first. */
  get holdsCommands(): boolean {
    return this.applier.isMidEntry || (this.compactor.holdsChanges && this.core.leader !== undefined);
  }

  /** For how much longer this node may answer reads without a round. */
  get leaseLeftMs(): number {
    return this.workingLeader?.lease.leftMs(this.leaseClock.sinceTurnMs) ?? 0;
  }

  get isReceivingSnapshot(): boolean {
    return this.receiver.isReceiving;
  }

  get receivedSnapshotBytes(): number {
    return this.receiver.receivedBytes;
  }

  receive(from: NodeId, message: PeerMessage): void {
    this.inbox.push({ from, message });
    this.env.turns.wake();
  }

  suspect(peer: NodeId): void {
    this.inbox.push({ from: peer, message: undefined });
    this.env.turns.wake();
  }

  /**
   * Tells the peers, at once, that this node is about to be busy for some `durationMs`. Some work cannot be sliced,
   * such as a command on a million keys, and should not cost an election.
   */
  expectStall(durationMs: number): void {
    this.stalls.expect(durationMs);
  }

  /** For work of unknown length within one turn to call often. It stands in for the heartbeats. */
  keepAlive(nowMs: number): void {
    this.stalls.renew(nowMs);
  }

  /** Logs a change that the leader has already made to its state machine. */
  propose(data: Uint8Array): void {
    invariant(data.length <= MAX_ENTRY_BYTES, 'an entry fits a frame');
    this.applier.skipTo(this.asLeader().propose(data));
  }

  /** For a leader that has changed its state machine, and cannot log the change. It resigns, and rebuilds the state. */
  takeBackUnlogged(): void {
    this.core.resign();
    this.applier.discard();
  }

  /** Throws MalformedError, with nothing logged, if a follower could not read it. */
  changeMembership(membership: Membership): void {
    this.applier.skipTo(this.asLeader().changeMembership(asMembership(unpack(pack(membership)))));
  }

  advance(): void {
    const { core } = this;
    const nowMs = this.env.clock.monotonicMs();
    core.advanceClock(nowMs - this.lastTurnMs, this.leaseClock.beginTurn(nowMs));
    const wasSilent = nowMs - this.lastTurnMs > this.env.settings.requestTimeoutMs;
    this.lastTurnMs = nowMs;
    this.stalls.beginTurn(nowMs);
    const inbox = this.inbox;
    this.inbox = [];
    for (const { from, message } of inbox) this.step(from, message);
    this.tick();
    // Writes and messages go out before any time is spent on replay, and a late heartbeat before clients are served.
    const mayReplay = !core.leader || this.applier.index < core.log.commitIndex || this.applier.isRestoring;
    if (mayReplay || wasSilent) this.carryOut();
    this.pacer.review(nowMs);
    this.apply();
    this.readIndex.review();
  }

  flush(): void {
    const { core, env } = this;
    this.readIndex.flush();
    this.syncer.run();
    this.carryOut();
    // The core may just have appended a promotion.
    if (core.leader?.isEstablished && this.applier.index < core.log.lastIndex)
      this.applier.run(core.log.lastIndex, NO_DATA);
    core.setLoading(this.applier.isBehind);
    this.compactor.run();
    this.feeds.limitMemory();
    this.followerReads.prune();
    this.logReads.remind();
    this.stalls.endTurn(this.storage.largeEntries.largestBytes);
    this.receiver.dropStale(core.term);
    // A huge entry stays until it is applied, which saves reading it back.
    const awaitedBytes = this.applier.index < core.log.lastIndex ? this.storage.largeEntries.largestBytes : 0;
    core.log.evict(
      Math.min(this.applier.index, core.leader?.replicatedIndex ?? Infinity),
      env.settings.logMaxCacheSizeBytes + awaitedBytes,
    );
    this.logLeaderChange();
    env.turns.wakeIn(Math.min(core.wakeAtMs - core.nowMs, env.settings.requestTimeoutMs));
  }

  /** Resolves when no write is under way. No turn may follow. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.applier.stop();
    this.compactor.stop();
    this.followerReads.stop();
    await this.receiver.stop();
    await this.storage.settle();
  }

  private tick(): void {
    const { core, env } = this;
    const wasLeaving = core.leader?.isLeaving;
    if (core.leader && core.grant.barsForMs > 0) env.noteRarePath('new leader waited for a lease');
    core.tick();
    if (wasLeaving !== false || !core.leader?.isLeaving || !this.applier.isBehind) return;
    env.noteRarePath('leader that was behind in replay handed over');
    env.logger.info(`handing leadership to node ${core.leader.transferTarget}, since this node is behind in replay`);
  }

  private asLeader(): Leader {
    const { leader } = this.core;
    invariant(leader !== undefined, 'only a leader adds to the log');
    return leader;
  }

  /** Past the commit index a working leader's log holds nothing that its state lacks, but changes of membership. */
  private apply(): void {
    const { leader, log } = this.core;
    this.applier.run(leader?.isEstablished ? log.lastIndex : log.commitIndex, this.isReplayHeld);
  }

  private readonly isReplayHeld = (): boolean => this.compactor.holdsChanges;

  private step(from: NodeId, message: PeerMessage | undefined): void {
    if (!message) {
      this.core.suspect(from);
      return;
    }
    switch (message.type) {
      case 'snapshot-ack':
        this.sender.onAck(from, message);
        break;
      case 'snapshot-start':
      case 'snapshot-part':
        this.receiver.receive(from, message, this.core.term);
        break;
      case 'read-index':
      case 'read-index-reply':
        this.readIndex.receive(from, message);
        break;
      case 'sync':
      case 'sync-report':
        this.syncer.receive(from, message);
        break;
      case 'pre-vote':
      case 'vote':
        this.pacer.onElection(this.lastTurnMs);
        this.core.step(from, message);
        break;
      default:
        this.core.step(from, message);
    }
  }

  private carryOut(received?: SnapshotWriter): void {
    const { write, messages, fetches, snapshotPeers } = this.core.takeReady();
    this.stalls.expectMessages(messages);
    for (const { to, message } of messages) this.send(to, message);
    const isDurable = write !== undefined && this.mayFallSilent && this.storage.saveInline(write);
    if (write && !isDurable) this.storage.save(write, received);
    const { leader } = this.core;
    if (leader) {
      for (const fetch of fetches) this.followerReads.fetch(leader, fetch).catch(this.env.fail);
      for (const peer of snapshotPeers) this.sender.sendTo(peer, leader).catch(this.env.fail);
    }
    if (isDurable) this.onSavedInline(write.id);
  }

  /** A leader's followers would replace it at the first hiccup of its disk, and can commit without that disk. */
  private get mayFallSilent(): boolean {
    const { leader, log } = this.core;
    return !leader || log.membership.members.length === 1;
  }

  /** A follower's acknowledgement leaves in this very turn. */
  private onSavedInline(writeId: number): void {
    const { core } = this;
    this.env.noteRarePath('journal written inline');
    core.onDurable(writeId);
    this.syncer.onSynced();
    if (core.leader) this.env.turns.wake();
    else this.carryOut();
  }

  private install(from: NodeId, term: number, file: SnapshotWriter): boolean {
    if (this.isStopped) return false;
    this.env.turns.wake();
    if (!this.core.offerSnapshot(from, term, file.meta)) return false;
    this.carryOut(file);
    this.snapshotsReceived++;
    this.env.noteRarePath('snapshot installed from the leader');
    this.env.logger.info(`received the snapshot at index ${file.meta.index} from node ${from}`);
    return true;
  }

  private logLeaderChange(): void {
    const { leaderId: id, term } = this.core;
    if (id === this.loggedLeader.id && (id === NO_NODE || term === this.loggedLeader.term)) return;
    this.loggedLeader = { id, term };
    if (id === NO_NODE) this.env.logger.info(`no leader is known in term ${term}`);
    else this.env.logger.info(`${id === this.core.id ? 'this node' : `node ${id}`} leads term ${term}`);
  }
}
