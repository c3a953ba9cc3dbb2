/*
 * What lies behind `sentinel-port`. A Sentinel asks every other node for its report, and names one working standalone
 * port as the master. The Sentinels agree by passing on the best nomination that they know, outside of any log, so this
 * needs no feature level and no particular group. Two masters at once would break no promise: each is the whole cluster.
 */
import { type Address, formatAddress, parseAddress } from '../../shardgroups/address.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Subscriptions } from '../pubsub/subscriptions.js';
import { eventsBetween, type SentinelEvent, switchEvent } from './events.js';
import { NOBODY, type Nomination, overrules, type Report } from './report.js';
import { planSuccession } from './succession.js';
import { asMaster, asReplica, asSentinel, EMPTY_VIEW, type Instance, type Sighting, type View } from './view.js';
import { type VitalParts, Vitals } from './vitals.js';
import { Watchlist } from './watchlist.js';

/** A node without `sentinel-port` keeps its vitals only for this long after a Sentinel has asked for them. */
const WATCHED_ELECTION_TIMEOUTS = 600;
/** A Sentinel that was cut off gives the nominee this long to show, since its questions are still finding their way. */
const RETURN_ELECTION_TIMEOUTS = 2;
/** For this long after it has joined or started, a Sentinel expects to have an answer soon. */
const START_ELECTION_TIMEOUTS = 3;

function standaloneOf(report: Report | undefined): Address | undefined {
  return report?.standalonePort ? { host: report.host, port: report.standalonePort } : undefined;
}

export class Sentinel {
  view: View = EMPTY_VIEW;
  nomination: Nomination = NOBODY;
  /** Whether it reaches working groups with half of the slots. Without that it names nobody. */
  isInTouch = false;
  private readonly vitals: Vitals;
  private readonly watchlist: Watchlist;
  private seenMaster = '';
  /** When another Sentinel last asked for this node's report. */
  private askedAtMs: number | undefined;
  private memberSinceMs: number | undefined;
  /** When it was last out of touch, unless it has seen a master since. */
  private cutOffAtMs = -Infinity;
  private reviewDueMs = 0;
  private switchWantedSinceMs: number | undefined;
  /** What the others were last told to ask for. */
  private news = '';
  private reviewed = { health: '', isLeader: false };
  private hasLeftClientWithout = false;

  constructor(
    /** Those of `sentinel-port`, which share nothing with the other ports'. */
    readonly subscriptions: Subscriptions,
    private readonly parts: VitalParts,
    private readonly env: NodeEnvironment,
  ) {
    this.vitals = new Vitals(parts, env);
    this.watchlist = new Watchlist(this.reviewSoon, env);
  }

  get id(): string {
    return this.vitals.nodeId;
  }

  /** The node that it names at present. */
  get master(): Instance | undefined {
    const { master } = this.view;
    return master?.isDown ? undefined : master;
  }

  /** Whether the answer is about to change, so that a client does better to wait for it. */
  get isSettling(): boolean {
    const { electionTimeoutMs } = this.env.settings;
    const nowMs = this.env.clock.monotonicMs();
    if (this.master) {
      const nominee = this.watchlist.nodes.get(this.nomination.nodeId);
      return nominee !== undefined && nominee.failures > 0 && nowMs - nominee.answeredAtMs < electionTimeoutMs;
    }
    if (this.parts.isStopping() || !this.parts.lifecycle.replica) return false;
    const isStarting = nowMs - (this.memberSinceMs ?? nowMs) < START_ELECTION_TIMEOUTS * electionTimeoutMs;
    return isStarting || this.isInTouch;
  }

  /** For `RAFT.SENTINEL`. `changedId` is that of the asking node if its own report has changed. */
  answer(changedId: string): Report {
    const nowMs = this.env.clock.monotonicMs();
    this.askedAtMs = nowMs;
    this.vitals.review(nowMs);
    const changed = this.watchlist.nodes.get(changedId);
    if (changed) {
      changed.isDue = true;
      this.reviewSoon();
    }
    return this.report(nowMs);
  }

  /** Jedis asks only once and then listens, so it must hear of the first master as of a switch. */
  noteUnanswered(): void {
    this.hasLeftClientWithout = true;
  }

  /** Called in every turn. */
  review(): void {
    const { settings, turns, clock } = this.env;
    if (settings.sentinelPort === 0 && this.askedAtMs === undefined) return;
    const nowMs = clock.monotonicMs();
    this.vitals.review(nowMs);
    if (nowMs - (this.askedAtMs ?? nowMs) > WATCHED_ELECTION_TIMEOUTS * settings.electionTimeoutMs)
      this.askedAtMs = undefined;
    if (settings.sentinelPort === 0) return;
    const health = this.vitals.health(nowMs);
    const isLeader = this.parts.lifecycle.replica?.raft.workingLeader !== undefined;
    if (nowMs >= this.reviewDueMs || health !== this.reviewed.health || isLeader !== this.reviewed.isLeader) {
      this.reviewed = { health, isLeader };
      this.reviewDueMs = nowMs + settings.requestTimeoutMs;
      this.reconsider(nowMs);
    }
    turns.wakeIn(this.reviewDueMs - nowMs);
  }

  private readonly reviewSoon = (): void => {
    this.reviewDueMs = 0;
    this.env.turns.wake();
  };

  private report(nowMs: number): Report {
    return { ...this.vitals.report(nowMs), nomination: this.nomination, seenMaster: this.seenMaster };
  }

  private reconsider(nowMs: number): void {
    const { watchlist } = this;
    const { replica } = this.parts.lifecycle;
    const own = this.report(nowMs);
    this.memberSinceMs = replica && (this.memberSinceMs ?? nowMs);
    // A node that is emptied may join another cluster.
    if (!replica) this.nomination = NOBODY;
    watchlist.follow(replica, own.nodeId);
    this.isInTouch = watchlist.reachesCluster(own);
    if (!this.isInTouch) this.cutOffAtMs = nowMs;
    for (const { current } of watchlist.nodes.values())
      if (current && overrules(current.nomination, this.nomination)) this.nomination = current.nomination;

    let address = this.locateMaster(own);
    if (address) this.cutOffAtMs = -Infinity;
    if (this.appointSuccessor(own, address !== undefined, nowMs)) address = this.locateMaster(own);
    this.show(this.viewWith(address, own, nowMs));

    const { nodeId, epoch, originMs } = this.nomination;
    const news = `${own.health} ${own.ledSlots > 0} ${nodeId} ${epoch} ${originMs} ${this.seenMaster}`;
    if (news !== this.news) watchlist.spreadNews();
    this.news = news;
    const isSeeking = !address || (watchlist.nodes.get(nodeId)?.failures ?? 0) > 0;
    watchlist.ask(own.nodeId, nodeId, isSeeking, nowMs);
  }

  /** What the nominee says of itself, if it answers. */
  private wordOfNominee(own: Report): Report | undefined {
    const { nodeId } = this.nomination;
    return nodeId === own.nodeId ? own : this.watchlist.nodes.get(nodeId)?.current;
  }

  /** The nominee's standalone port if that works. One Sentinel that cannot reach it believes any other that can. */
  private locateMaster(own: Report): Address | undefined {
    const { watchlist, nomination } = this;
    this.seenMaster = '';
    if (!this.isInTouch) return undefined;
    const node = watchlist.nodes.get(nomination.nodeId);
    const word = this.wordOfNominee(own);
    const seen = standaloneOf(node ? watchlist.workingReport(node) : word?.health === 'ready' ? word : undefined);
    if (seen) this.seenMaster = formatAddress(seen);
    if (seen || word) return seen;
    for (const { current } of watchlist.nodes.values())
      if (current?.seenMaster && current.nomination.nodeId === nomination.nodeId)
        return parseAddress(current.seenMaster);
    return undefined;
  }

  /** Returns whether it has. */
  private appointSuccessor(own: Report, isMasterUp: boolean, nowMs: number): boolean {
    const { settings, clock } = this.env;
    const { epoch, originMs } = this.nomination;
    const others = [...this.watchlist.nodes.values()];
    const answering = [own, ...others.flatMap(({ report, failures }) => (report && failures === 0 ? report : []))];
    const working = answering.filter(({ health }) => health === 'ready');
    const mayJudge = this.isInTouch && !others.some(({ isUntried }) => isUntried);
    const situation = { ownId: own.nodeId, working, nominee: this.wordOfNominee(own), isMasterUp };
    const plan = mayJudge ? planSuccession(situation) : undefined;
    this.switchWantedSinceMs = plan && (this.switchWantedSinceMs ?? nowMs);
    if (!plan || nowMs - this.switchWantedSinceMs! < plan.afterElectionTimeouts * settings.electionTimeoutMs)
      return false;
    if (epoch > 0 && nowMs - this.cutOffAtMs < RETURN_ELECTION_TIMEOUTS * settings.electionTimeoutMs) return false;
    this.switchWantedSinceMs = undefined;
    const { nodeId } = plan.successor;
    this.nomination = { nodeId, epoch: epoch + 1, originMs: epoch > 0 ? originMs : Math.floor(clock.wallMs()) };
    return true;
  }

  private viewWith(address: Address | undefined, own: Report, nowMs: number): View {
    const { watchlist, isInTouch } = this;
    const name = this.env.settings.sentinelMasterName;
    const others = [...watchlist.nodes.values()].flatMap((node): Sighting[] => {
      const { report, isSilent, answeredAtMs } = node;
      const isWorking = isInTouch && watchlist.workingReport(node) !== undefined;
      return report ? [{ report, isWorking, isSilent, answeredAtMs }] : [];
    });
    const self = { report: own, isWorking: isInTouch && own.health === 'ready', isSilent: false, answeredAtMs: nowMs };
    const all = this.memberSinceMs === undefined ? others : [self, ...others];
    const nominee = all.find(({ report }) => report.nodeId === this.nomination.nodeId);
    const last = this.view.master;
    return {
      master: address ? asMaster(name, address, nominee, nowMs) : last && { ...last, isDown: true },
      replicas: all.filter((each) => each !== nominee).flatMap(asReplica),
      sentinels: others.flatMap((each) => asSentinel(each, name)),
    };
  }

  private show(view: View): void {
    const named = (): string => (this.master ? formatAddress(this.master) : 'no master, since none works in its reach');
    const [before, namedBefore] = [this.view, named()];
    this.view = view;
    if (named() !== namedBefore) this.env.logger.info(`sentinel-port names ${named()}`);
    if (view.master && !before.master && this.hasLeftClientWithout) this.publish(switchEvent(view.master, view.master));
    for (const event of eventsBetween(before, view)) this.publish(event);
  }

  private publish([channel, message]: SentinelEvent): void {
    this.subscriptions.deliver({ kind: 'channel', channel: Buffer.from(channel), message: Buffer.from(message) });
  }
}
