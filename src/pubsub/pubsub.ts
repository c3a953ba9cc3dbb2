import type { Config } from '../../config/config.js';
import type { Cells } from '../memory/cells.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Replica } from '../replication/replica.js';
import type { MessagesChange } from '../state/sections/messages.js';
import { Broadcaster } from './broadcaster.js';
import { Census } from './census.js';
import { CensusLinks } from './census-links.js';
import { ChannelMatcher } from './channel-matcher.js';
import { CommittedMessages } from './committed-messages.js';
import { SharedEventClasses } from './event-classes.js';
import type { ClusterEvents } from './keyspace-events.js';
import { type Publication, Subscriptions } from './subscriptions.js';

/** For the other nodes' names of one kind. */
const MAX_CENSUS_BYTES = 256 * 1024 * 1024;
const WARNING_INTERVAL_MS = 60_000;

/** The parts that bring messages from publishers to subscribers, and what they do in a turn. */
export class PubSub implements ClusterEvents {
  readonly subscriptions: Subscriptions;
  readonly census: Census;
  readonly links: CensusLinks;
  readonly eventClasses: SharedEventClasses;
  private readonly matcher: ChannelMatcher;
  private readonly broadcaster: Broadcaster;
  private ofReplica: CommittedMessages | undefined;
  private warnAtMs = 0;

  constructor(
    private readonly cells: Cells,
    config: Config,
    private readonly replica: () => Replica | undefined,
    expectWork: (steps: number) => void,
    private readonly env: NodeEnvironment,
  ) {
    const matcher = new ChannelMatcher(env.random, expectWork);
    this.matcher = matcher;
    this.subscriptions = new Subscriptions(cells, matcher);
    this.census = new Census(
      cells,
      matcher,
      this.subscriptions,
      Math.min(MAX_CENSUS_BYTES, env.memory.clientBytes / 4),
    );
    this.eventClasses = new SharedEventClasses(config, env.clock);
    this.links = new CensusLinks(this.census, this.eventClasses, env);
    this.broadcaster = new Broadcaster(this.census, this.links, env);
    this.subscriptions.watcher = this.links;
    this.links.onLinked = (node, hasRestarted) => this.broadcaster.renew(node, hasRestarted);
  }

  /** Undefined while the node has no group. */
  get committed(): CommittedMessages | undefined {
    const replica = this.replica();
    if (replica !== this.ofReplica?.replica) {
      const { subscriptions, census, broadcaster, env } = this;
      broadcaster.follow(replica);
      this.ofReplica = replica && new CommittedMessages(replica, subscriptions, census, broadcaster, env);
    }
    return this.ofReplica;
  }

  get wantsEvents(): boolean {
    return (this.census.wantsEvents || this.links.isStarting) && this.replica()?.state.isReplaying === false;
  }

  /** For channels that no other port or node has any part in. */
  separateSubscriptions(): Subscriptions {
    return new Subscriptions(this.cells, this.matcher);
  }

  addEvent(channel: Buffer, message: Buffer): void {
    if (!this.links.isStarting && !this.census.wantsEventOn(channel)) return;
    const { batch } = this.committed!;
    if (batch.add({ kind: 'event', channel, message }, false)) return;
    const nowMs = this.env.clock.monotonicMs();
    if (nowMs < this.warnAtMs) return;
    this.warnAtMs = nowMs + WARNING_INTERVAL_MS;
    this.env.logger.warn(`standalone ports miss a batch's keyspace notifications beyond ${batch.maxBytes} bytes`);
  }

  /** Sends a message that is not logged, behind those that have committed. */
  publish(publication: Publication): void {
    if (this.ofReplica?.batch.sealed.first) this.committed?.settle();
    this.subscriptions.deliver(publication);
    this.broadcaster.send(publication);
  }

  readonly onReplayed = (change: MessagesChange, list: Buffer): void => this.committed!.onReplayed(change, list);

  /** Before clients are served: passes on what has just committed, and takes the other nodes' news. */
  beginTurn(): void {
    this.committed?.settle();
    this.broadcaster.flush();
    this.links.receive(this.replica());
  }

  endTurn(): void {
    this.committed?.settle();
    this.broadcaster.flush();
    this.links.send();
  }

  /** No turn may follow. */
  stop(): void {
    this.links.close();
    this.broadcaster.follow(undefined);
  }
}
