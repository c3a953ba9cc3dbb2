import { parseAddress } from '../../shardgroups/address.js';
import { peerRequest } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { encodeRequest } from '../protocol/encode-request.js';
import type { Routes } from './routes.js';
import type { Break } from './sender.js';
import { Upstream, type UpstreamOwner } from './upstream.js';

const MAX_CONNECTIONS = 8192;
const MAX_SPARE_LEASES = 32;
const MAX_IDLE_MS = 60_000;
const CHECK_INTERVAL_MS = 100;
/** In election timeouts. A node that does not lead answers sooner than this, if it can be heard at all. */
const FOLLOWER_SILENCE_ELECTION_TIMEOUTS = 4;
/** The same for one that has been seen to lose the lead, if giving up on it leaves no write in doubt. */
const DEPOSED_SILENCE_ELECTION_TIMEOUTS = 0.25;

const UNWATCH = encodeRequest(['UNWATCH']);

/**
 * A proxy's connections. All clients share one to each node. A command that blocks or watches leases another, which
 * comes back without state.
 */
export class Upstreams implements UpstreamOwner {
  /** As of the start of the turn. It is whole, since each request notes it twice, and a fraction would take an allocation. */
  nowMs = 0;
  lastSequence = 0;
  readonly all = new Set<Upstream>();

  private readonly shared = new Map<string, Upstream>();
  /** With when each came back. */
  private readonly spare = new Map<Upstream, number>();
  private unsent: Upstream[] = [];
  private checkDueMs = 0;
  private latestShared: Upstream | undefined;

  constructor(
    private readonly routes: Routes,
    readonly onBreak: (broken: Break) => void,
    private readonly env: NodeEnvironment,
  ) {}

  /** Gives an error if there can be no connection. */
  sharedWith(address: string): Upstream | string {
    return this.findShared(address) ?? this.open(address, true);
  }

  isFull(address: string): boolean {
    return this.findShared(address)?.isFull === true;
  }

  /** Gives an error if there can be no connection. */
  lease(address: string): Upstream | string {
    for (const upstream of this.spare.keys()) {
      if (upstream.address === address && this.spare.delete(upstream)) return upstream;
    }
    return this.open(address, false);
  }

  giveBack(upstream: Upstream, mayWatch: boolean): void {
    if (upstream.isClosed) return;
    if (upstream.isEnding || upstream.inFlight > 0 || this.spare.size >= MAX_SPARE_LEASES) {
      upstream.retire();
      return;
    }
    if (mayWatch) upstream.post(UNWATCH);
    this.spare.set(upstream, this.nowMs);
  }

  flush(): void {
    const { unsent } = this;
    if (unsent.length === 0) return;
    this.unsent = [];
    for (const upstream of unsent) upstream.flush();
  }

  /** Closes the connections that are overdue or unused. */
  check(): void {
    const { nowMs } = this;
    if (nowMs < this.checkDueMs) return;
    this.checkDueMs = nowMs + CHECK_INTERVAL_MS;
    for (const upstream of this.all) {
      upstream.hasLed ||= this.routes.isLeader(upstream.address);
      if (upstream.isWaiting) this.checkAlive(upstream.address);
      else if (!upstream.isIdle) this.checkSilence(upstream);
      else if (this.unusedMs(upstream) > MAX_IDLE_MS) upstream.retire();
      else upstream.confirmReplies();
    }
  }

  closeAll(): void {
    for (const upstream of this.all) upstream.retire();
  }

  onUnsent(upstream: Upstream): void {
    this.unsent.push(upstream);
    this.env.turns.wake();
  }

  onClosed(upstream: Upstream): void {
    this.all.delete(upstream);
    this.spare.delete(upstream);
    if (upstream.isShared) this.shared.delete(upstream.address);
  }

  /** A lease is silent, and so would never notice that its node has lost power and come back. */
  onLost({ isShared, address }: Upstream, why: string): void {
    if (isShared) for (const upstream of this.all) if (upstream.address === address) upstream.close(why);
  }

  private findShared(address: string): Upstream | undefined {
    const latest = this.latestShared;
    if (latest?.address !== address || latest.isClosed) this.latestShared = this.shared.get(address);
    return this.latestShared;
  }

  private open(address: string, isShared: boolean): Upstream | string {
    const parsed = parseAddress(address);
    if (!parsed) return 'ERR The proxy was sent to something that is not an address';
    // Leases can be had in any number, and must not take the place of the connections that everybody needs.
    const count = isShared ? this.shared.size : this.all.size - this.shared.size;
    if (count >= MAX_CONNECTIONS) return `ERR The proxy has reached its limit of ${MAX_CONNECTIONS} connections`;
    const upstream = new Upstream(address, parsed, isShared, this, this.env);
    this.all.add(upstream);
    if (isShared) this.shared.set(address, upstream);
    return upstream;
  }

  private checkSilence(upstream: Upstream): void {
    const { connectionTimeoutMs, electionTimeoutMs, proxyResponseTimeoutMs } = this.env.settings;
    const silentMs = Math.floor(this.nowMs - upstream.activeAtMs);
    const isDeposed = upstream.hasLed && upstream.leavesNoDoubt;
    const timeouts = isDeposed ? DEPOSED_SILENCE_ELECTION_TIMEOUTS : FOLLOWER_SILENCE_ELECTION_TIMEOUTS;
    const isOverdue =
      (silentMs >= timeouts * electionTimeoutMs && !this.routes.isLeader(upstream.address)) ||
      (silentMs >= connectionTimeoutMs && !upstream.isGreeted);
    if (isOverdue || silentMs >= proxyResponseTimeoutMs) upstream.close(`did not answer within ${silentMs} ms`);
  }

  private unusedMs(upstream: Upstream): number {
    return this.nowMs - (upstream.isShared ? upstream.activeAtMs : (this.spare.get(upstream) ?? this.nowMs));
  }

  /** A blocked command may be silent for ever, so its node shows on the shared connection that it is still there. */
  private checkAlive(address: string): void {
    const { settings } = this.env;
    const upstream = this.sharedWith(address);
    if (typeof upstream === 'string' || !upstream.isIdle) return;
    if (upstream.isReady && this.nowMs - upstream.activeAtMs < settings.electionTimeoutMs) return;
    upstream.post(encodeRequest(peerRequest('RAFT.HELLO', settings, [])));
  }
}
