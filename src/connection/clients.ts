import { MAX_GROUPS } from '../../shardgroups/group-record.js';
import type { Stats } from '../commands/stats.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Link } from '../net/network.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { Client, type ClientContext } from './client.js';
import { ClientMemory } from './client-memory.js';
import type { PortKind } from './port-kind.js';

export const TOO_MANY_CLIENTS = 'ERR max number of clients reached';

/** Peers use the client port, so a few connections past `maxclients` get a moment to show that they are peers. */
const MAX_OVERFLOW_CLIENTS = 256;
const OVERFLOW_GRACE_MS = 250;
/** Each linked group keeps one connection for its gossip. */
const MAX_PEERS_PAST_MAXCLIENTS = MAX_GROUPS;
const CHECK_INTERVAL_MS = 200;
/**
 * A client's requests wait while this much of its output is unsent. The bound is generous because some clients write
 * a whole pipeline before they read, and tightens when all clients together hold too much.
 */
const MAX_CLIENT_OUTPUT_BYTES = 64 * 1024 * 1024;
const MAX_TOTAL_OUTPUT_BYTES = 512 * 1024 * 1024;
const TIGHT_CLIENT_OUTPUT_BYTES = 64 * 1024;
/** A short reply that waits at the gate takes more of the heap than its own bytes. */
const TIGHT_HEAP_CLIENT_OUTPUT_BYTES = 8 * 1024;

/**
 * The connected clients, which of them have work, and the limits on their number and their time. A client that has input
 * is `runnable` until the dispatcher has served it. One whose request is parked stays so, and is tried in every turn.
 */
export class Clients {
  readonly all = new Set<Client>();
  /** In the order in which they are to be served. */
  readonly runnable = new Set<Client>();
  readonly memory: ClientMemory;
  /** `CLIENT PAUSE`. */
  pause: { readonly untilMs: number; readonly writesOnly: boolean } | undefined;

  private readonly context: ClientContext;
  private readonly overflow = new Set<Client>();
  private readonly pushedTo = new Set<Client>();
  private lastId = 0;
  private checkDueMs = 0;
  /** Counted at each check, and raised by all that is produced in between. */
  private totalOutputBytes = 0;

  constructor(
    writer: ReplyWriter,
    refusalFor: ClientContext['refusalFor'],
    release: (client: Client) => void,
    endWait: (client: Client) => void,
    guard: ClientContext['guard'],
    private readonly stats: Stats,
    private readonly env: NodeEnvironment,
  ) {
    this.memory = new ClientMemory(env);
    this.context = {
      memory: this.memory,
      settings: env.settings,
      clock: env.clock,
      stats,
      guard,
      onExpelled: release,
      onRewound: (client) => {
        env.noteRarePath("proxy's own commands read again");
        endWait(client);
      },
      writer,
      refusalFor,
      onRunnable: (client) => this.schedule(client),
      onOverLimit: (client, limit) => env.logger.warn(`closing client ${client.link.remoteAddress}: it broke ${limit}`),
      onPushed: (client) => {
        this.pushedTo.add(client);
        if (this.memory.isFloodedBy(client)) {
          this.noteEviction(client);
          client.drop();
        }
        env.turns.wake();
      },
      onGone: (client) => {
        release(client);
        this.all.delete(client);
        this.overflow.delete(client);
        this.runnable.delete(client);
      },
    };
  }

  outputBoundFor({ isNodeLink }: Client): number {
    const { memory } = this;
    if (memory.isHeapTight) return TIGHT_HEAP_CLIENT_OUTPUT_BYTES;
    const maxTotalBytes = Math.min(MAX_TOTAL_OUTPUT_BYTES, isNodeLink ? Infinity : memory.limitBytes / 2);
    return this.totalOutputBytes > maxTotalBytes ? TIGHT_CLIENT_OUTPUT_BYTES : MAX_CLIENT_OUTPUT_BYTES;
  }

  accept(link: Link, portKind: PortKind): void {
    this.stats.connectionsReceived++;
    const hasRoom = this.all.size < this.env.settings.maxclients && this.memory.hasRoomForConnection;
    const client = new Client(++this.lastId, link, portKind, !hasRoom, this.context);
    if (hasRoom) {
      this.all.add(client);
      client.recount();
    } else if (portKind === 'cluster' && this.overflow.size < MAX_OVERFLOW_CLIENTS) this.overflow.add(client);
    else this.reject(client);
  }

  /** A connection past `maxclients` has shown the cluster's credentials, and may stay if there is room for peers. */
  admitPeer(client: Client): void {
    client.setNodeLink(true);
    const hasRoom = this.all.size < this.env.settings.maxclients + MAX_PEERS_PAST_MAXCLIENTS;
    if (hasRoom && this.overflow.delete(client)) this.all.add(client);
  }

  reject(client: Client): void {
    this.stats.connectionsRejected++;
    client.dismiss(TOO_MANY_CLIENTS);
  }

  schedule(client: Client): void {
    this.runnable.add(client);
    this.env.turns.wake();
  }

  noteOutput(bytes: number): void {
    this.totalOutputBytes += bytes;
  }

  /** Called in every turn, between clients. */
  enforceLimits(nowMs = this.env.clock.monotonicMs()): void {
    if (this.pause && nowMs >= this.pause.untilMs) this.pause = undefined;
    this.evictIfNeeded();
    if (nowMs < this.checkDueMs) return;
    this.checkDueMs = nowMs + CHECK_INTERVAL_MS;
    for (const client of this.overflow) {
      if (client.isClosing) client.destroy();
      else if (nowMs - client.info.connectedAtMs > OVERFLOW_GRACE_MS) this.reject(client);
    }
    this.totalOutputBytes = 0;
    for (const client of this.all) {
      this.totalOutputBytes += client.outputBytes;
      client.review(nowMs);
    }
  }

  /** Sends the messages that were pushed to subscribers in this turn, and those that have waited for a socket. */
  flushPushed(): void {
    if (this.pushedTo.size === 0) return;
    const nowMs = this.env.clock.monotonicMs();
    for (const client of this.pushedTo) {
      if (!client.isBackedUp) {
        this.pushedTo.delete(client);
        client.destroyIfDropped();
        client.flush();
      }
      client.checkOutputLimit(nowMs);
    }
    this.evictIfNeeded();
  }

  /** Only between clients, since an evicted one is written to. */
  evictIfNeeded(): void {
    if (!this.memory.needsEviction) return;
    for (const client of this.memory.victims(this.all)) {
      this.noteEviction(client);
      client.evict();
    }
  }

  /**
   * Reads no more requests from the standalone port, and closes each connection once those that have begun are answered.
   * Returns what tells whether they all are.
   */
  closeStandalone(): () => boolean {
    const clients = [...this.all].filter(({ isStandalone }) => isStandalone);
    // The sender of `SHUTDOWN` is closing already, and stays busy to the end.
    const working = clients.filter(({ isClosing }) => !isClosing);
    for (const client of clients) {
      client.closeAfterReplies();
      client.forwarded?.withdraw();
      client.flush();
    }
    return () =>
      clients.every(({ isDropped, outbox }) => isDropped || outbox.isEmpty) &&
      working.every(({ isDropped, isBusy }) => isDropped || !isBusy);
  }

  closeAll(): void {
    for (const client of [...this.all, ...this.overflow]) client.setBusy(false);
    this.closeIdle();
  }

  /** A client whose command is still under way stays connected. */
  closeIdle(): void {
    for (const client of [...this.all, ...this.overflow]) {
      client.closeAfterReplies();
      client.flush();
    }
  }

  private noteEviction(client: Client): void {
    if (client.account.wasEvicted || client.isDropped) return;
    client.account.wasEvicted = true;
    this.stats.evictedClients++;
    this.env.noteRarePath('client evicted');
    const { link, account } = client;
    this.env.logger.warn(
      `closing client ${link.remoteAddress}: clients hold too much memory, and it has ${account.bytes} bytes`,
    );
  }
}
