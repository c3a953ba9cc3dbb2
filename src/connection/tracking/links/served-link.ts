import { pack } from '../../../../raft/codec/codec.js';
import type { Claim } from '../../../acl/claim.js';
import { Rights } from '../../../acl/rights.js';
import { newUser } from '../../../acl/users.js';
import { ReplyWriter } from '../../../protocol/reply-writer.js';
import type { Replica } from '../../../replication/replica.js';
import type { Client } from '../../client.js';
import { askRound, isAnswered, type Round, shareOf } from '../coverage.js';
import { type Connection, Tracker } from '../tracker.js';
import type { Answer, Question, Subscription } from './messages.js';

/** A link that is this far behind is closed, and the proxy then has its clients drop their caches. */
const MAX_UNSENT_BYTES = 32 * 1024 * 1024;
const NO_RIGHTS = Rights.of(newUser('', ''));
/** It is the proxy that keeps an invalidation behind its reply. */
const NEVER_HOLDING: Connection['outbox'] = { isHolding: false, collect() {}, afterCollected: (_, run) => run() };

/** What the far end of a link needs of `Tracking`. */
export interface ServingHost {
  replica(): Replica | undefined;
  addRemote(client: Connection): Tracker;
  addPrefix(tracker: Tracker, prefix: string): void;
  /** Undefined if this group does not take that login. */
  rightsOf(claim: Claim): Rights | undefined;
}

/** A client of the proxy, as tracking sees it here. */
class RemoteClient implements Connection {
  readonly protocol = 'link';
  readonly outbox = NEVER_HOLDING;
  readonly subscribed = undefined;
  readonly fromProxy = undefined;
  readonly isDropped = false;
  /** With `BCAST`: who it is, and the same as text. */
  claim: Claim | undefined;
  claimKey = '';

  constructor(
    readonly id: number,
    private readonly link: ServedLink,
  ) {}

  get session(): Connection['session'] {
    return { login: { rights: this.link.rightsOf(this) } };
  }

  push(bytes: Buffer): void {
    this.link.add(this.id, bytes);
  }

  pushAhead(bytes: Buffer): void {
    this.push(bytes);
  }

  recount(): void {}
}

/** The tracker of the link's own connection. It tracks nothing, and has the others count towards the memory of clients. */
class LinkAccount extends Tracker {
  constructor(
    client: Client,
    private readonly link: ServedLink,
  ) {
    super(0, client, { invalidateAllOf: () => link.close(), remove: () => link.close() });
    this.mode = 'optin';
  }

  override get heapBytes(): number {
    return this.link.heapBytes;
  }

  override get stateBytes(): number {
    return this.link.keyBytes;
  }
}

/** The far end of one tracking link: the trackers of one proxy's clients, and what is to be sent to them. */
export class ServedLink {
  /** Undefined while only marks have come. What is to be sent waits until then. */
  client: Client | undefined;
  isClosed = false;
  earlyMarks = 0;
  /** What its trackers held at the last answer, with the subscriptions that have come since. */
  heapBytes = 0;
  keyBytes = 0;
  /** By their ids on the proxy. */
  private readonly trackers = new Map<number, Tracker>();
  private readonly unsent = new ReplyWriter();
  /** By claim, since many clients have the same. It is emptied at each flush, and one comes before the users can change. */
  private readonly judged = new Map<string, Rights>();
  private lastAdded: Buffer | undefined;
  private asked: { readonly groupId: string; round: Round } | undefined;

  constructor(
    readonly openedAtMs: number,
    private readonly host: ServingHost,
  ) {}

  attach(client: Client): void {
    this.client = client;
    client.session.tracker = new LinkAccount(client, this);
  }

  find(id: number): Tracker | undefined {
    return this.trackers.get(id);
  }

  findOrAdd(id: number): Tracker | undefined {
    if (!this.isClosed && !this.trackers.has(id))
      this.trackers.set(id, this.host.addRemote(new RemoteClient(id, this)));
    return this.trackers.get(id);
  }

  /** Only a leader is sure to know the group's users. */
  rightsOf({ claim, claimKey }: RemoteClient): Rights {
    const { host, judged } = this;
    if (!claim || !host.replica()?.raft.workingLeader) return NO_RIGHTS;
    if (!judged.has(claimKey)) judged.set(claimKey, host.rightsOf(claim) ?? NO_RIGHTS);
    return judged.get(claimKey)!;
  }

  ask({ endedIds, groupId, subscriptions }: Question, replica: Replica): void {
    for (const id of endedIds) this.forget(id);
    if (groupId === replica.identity.groupId) for (const subscription of subscriptions) this.subscribe(subscription);
    this.asked = { groupId, round: askRound(replica) };
  }

  /** `bytes` are arrays of keys, or a null. `BCAST` gives many trackers the same ones, which then travel once. */
  add(id: number, bytes: Buffer): void {
    const { unsent } = this;
    if (this.isClosed || unsent.length > MAX_UNSENT_BYTES) return;
    unsent.integer(bytes === this.lastAdded ? -id : id);
    if (bytes !== this.lastAdded) unsent.raw(bytes);
    this.lastAdded = bytes;
  }

  /** Between clients. An answer may leave only if no invalidation is left to be added. */
  flush(mayAnswer: boolean): void {
    const { client, unsent } = this;
    if (unsent.length + (client?.outputBytes ?? 0) > MAX_UNSENT_BYTES) this.close();
    if (this.isClosed || !client) return;
    if (mayAnswer) this.answerIfCurrent();
    this.judged.clear();
    this.lastAdded = undefined;
    if (unsent.length > 0) client.push(unsent.take());
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const id of this.trackers.keys()) this.forget(id);
    this.client?.destroy();
  }

  private subscribe({ trackerId, prefixes, skipsOwnWrites, claim }: Subscription): void {
    const tracker = this.findOrAdd(trackerId)!;
    const remote = tracker.client as RemoteClient;
    const [isNew, bytesBefore] = [tracker.mode !== 'bcast', tracker.heapBytes];
    remote.claim = claim;
    remote.claimKey = `${claim.kind} ${claim.evidence} ${claim.name}`;
    tracker.mode = 'bcast';
    tracker.skipsOwnWrites = skipsOwnWrites;
    for (const prefix of prefixes) this.host.addPrefix(tracker, prefix.toString('latin1'));
    this.heapBytes += tracker.heapBytes - (isNew ? 0 : bytesBefore);
    if (isNew) tracker.rights = this.rightsOf(remote);
  }

  /** With new rights or a new login, a client may have read keys whose writes it was not told of. */
  private followRights(): void {
    for (const tracker of this.trackers.values()) {
      const rights = tracker.mode === 'bcast' ? tracker.client.session.login!.rights : tracker.rights;
      if (rights !== tracker.rights) tracker.invalidateAll();
      tracker.rights = rights;
    }
  }

  private forget(id: number): void {
    this.trackers.get(id)?.end();
    this.trackers.delete(id);
  }

  private answerIfCurrent(): void {
    const { asked } = this;
    if (!asked) return;
    const replica = this.host.replica();
    if (replica !== asked.round.replica) {
      this.close();
      return;
    }
    if (asked.round.leader !== replica.raft.workingLeader) asked.round = askRound(replica);
    if (!isAnswered(asked.round)) return;
    this.asked = undefined;
    this.followRights();
    const isMeant = asked.groupId === replica.identity.groupId;
    const answer: Answer = {
      earlyMarks: this.earlyMarks,
      readerIds: this.takeStock(),
      share: isMeant && asked.round.leader ? shareOf(replica) : null,
      leaderAddress: (isMeant && replica.otherLeaderAddress) || '',
    };
    this.unsent.bulk(pack(answer));
  }

  /** Forgets the trackers that have nothing left to be told, and counts the rest. Returns the ids of those with keys. */
  private takeStock(): number[] {
    const readerIds: number[] = [];
    this.heapBytes = this.keyBytes = 0;
    for (const [id, tracker] of this.trackers) {
      if (tracker.keys.size > 0) readerIds.push(id);
      if (!tracker.mayHaveCached) this.forget(id);
      else this.heapBytes += tracker.heapBytes;
      this.keyBytes += tracker.stateBytes;
    }
    return readerIds;
  }
}
