import assert from 'node:assert/strict';
import { RaftLog } from '#raft/core/log.js';
import { withMember, withoutMember } from '#raft/core/membership.js';
import { Raft } from '#raft/core/raft.js';

export const ELECTION_MS = 1000;
export const HEARTBEAT_MS = 200;
export const LEASE_MS = 300;
const TICK_MS = 5;
const MAX_ROUNDS = 1000;

export const member = (id, voting = true) => ({ id, address: `127.0.0.1:${id}`, voting, joinToken: '' });

/** A core and its disk. Writes finish at once, unless the disk is stalled. */
class ScriptedNode {
  isDiskStalled = false;
  pendingWrites = [];
  /** Undefined while the node is down. */
  raft;

  constructor(id, settings, base) {
    this.id = id;
    this.settings = settings;
    this.disk = { vote: { term: base.term, votedFor: 0 }, base, entries: [] };
    this.start();
  }

  /** From what is durable. Lower ids time out first. */
  start() {
    const { vote, base, entries } = this.disk;
    const log = new RaftLog(base);
    for (const entry of entries) log.append(entry);
    log.durableIndex = log.lastIndex;
    this.pendingWrites = [];
    this.isDiskStalled = false;
    this.raft = new Raft({ id: this.id, settings: this.settings, log, vote, random: () => this.id / 10 });
    this.raft.grant.isAllowed = true;
  }

  finishWrite() {
    const { id, vote, snapshot, entries } = this.pendingWrites.shift();
    const { disk } = this;
    if (vote) disk.vote = vote;
    if (snapshot) Object.assign(disk, { base: snapshot, entries: [] });
    if (entries.length > 0)
      disk.entries = [...disk.entries.filter(({ index }) => index < entries[0].index), ...entries];
    this.raft.onDurable(id);
  }
}

/**
 * A group whose network, disks and clock do only what a test says. Each verb runs the group until it is quiet, and
 * checks on the way that a term has one leader and an index one committed entry.
 */
export class ScriptedCluster {
  /** Every message that was sent, delivered or not, with its `from` and `to`. */
  sent = [];
  fetches = [];
  snapshotsSent = [];
  #nodes = new Map();
  #filters = [];
  #held = [];
  #leaders = new Map();
  #committedTerms = new Map();

  /** All start from a snapshot at index 1 of term 1. */
  constructor(size, settings = {}) {
    this.settings = {
      electionTimeoutMs: ELECTION_MS,
      requestTimeoutMs: HEARTBEAT_MS,
      heartbeatGraceMs: 0,
      quorumReads: 'yes',
      leaseTimeMs: LEASE_MS,
      spareFollowerDelayMs: 0,
      logMaxCacheSizeBytes: 1 << 20,
      ...settings,
    };
    const members = Array.from({ length: size }, (_, i) => member(i + 1));
    const base = { index: 1, term: 1, membership: { members, retiredIds: [] } };
    for (const { id } of members) this.#nodes.set(id, new ScriptedNode(id, this.settings, base));
  }

  /** Node 1 leads term 2, and everyone knows that its empty entry at index 2 is committed. */
  static led(size, settings) {
    return new ScriptedCluster(size, settings).elect(1).pass(HEARTBEAT_MS).forgetSent();
  }

  node = (id) => this.#nodes.get(id).raft;
  log = (id) => this.node(id).log;
  leader = (id) => this.node(id).leader;
  disk = (id) => this.#nodes.get(id).disk;

  get leaderIds() {
    return [...this.#nodes.values()].filter(({ raft }) => raft?.leader).map(({ id }) => id);
  }

  /** The texts of the committed data entries that the node's disk holds. */
  committed(id) {
    const entries = this.disk(id).entries.filter(({ index }) => index <= this.log(id).commitIndex);
    return entries.filter(({ kind }) => kind === 'data').map(({ data }) => data.toString());
  }

  messages(pattern) {
    return this.sent.filter((message) => matches(message, pattern));
  }

  /** The messages so far, as lines like `1>2 vote`. */
  get trace() {
    return this.sent.map(({ from, to, type }) => `${from}>${to} ${type}`);
  }

  forgetSent() {
    this.sent = [];
    return this;
  }

  elect(id) {
    this.node(id).campaignNow();
    return this.settle();
  }

  /** Returns the entry's position. */
  propose(id, text) {
    const { index, term } = this.leader(id).propose(Buffer.from(text));
    this.settle();
    return { index, term };
  }

  /** Returns a function that says whether the read may be answered. */
  read(id) {
    const leader = this.leader(id);
    const round = leader.requestRead();
    this.settle();
    return () => leader.confirmedReadRound >= round;
  }

  /** Starts an empty node, and has the leader add it. */
  addLearner(leaderId, id) {
    const empty = { index: 0, term: 0, membership: { members: [], retiredIds: [] } };
    this.#nodes.set(id, new ScriptedNode(id, this.settings, empty));
    this.leader(leaderId).changeMembership(withMember(this.log(leaderId).membership, member(id, false)));
    return this.settle();
  }

  remove(leaderId, id) {
    this.leader(leaderId).changeMembership(withoutMember(this.log(leaderId).membership, id));
    return this.settle();
  }

  /** Takes a snapshot of all that is committed, and cuts the log there. */
  compact(id) {
    const log = this.log(id);
    const index = log.commitIndex;
    const disk = this.disk(id);
    disk.base = { index, term: log.termAt(index), membership: log.membershipAt(index) };
    disk.entries = disk.entries.filter((entry) => entry.index > index);
    log.compactThrough(index);
    return this;
  }

  /** From now on loses the messages that match: by fields such as `{ from: 1, type: 'append' }`, or a function. */
  drop(pattern) {
    this.#filters.push({ pattern, holds: false });
    return this;
  }

  /** From now on keeps the messages that match, until `deliver`. */
  hold(pattern) {
    this.#filters.push({ pattern, holds: true });
    return this;
  }

  deliver(pattern = {}) {
    const due = this.#held.filter((message) => matches(message, pattern));
    this.#held = this.#held.filter((message) => !due.includes(message));
    for (const message of due) this.#step(message);
    return this.settle();
  }

  /** Parts these nodes from the rest. */
  isolate(...ids) {
    return this.drop(({ from, to }) => ids.includes(from) !== ids.includes(to));
  }

  heal() {
    this.#filters = [];
    return this;
  }

  stallDisk(id) {
    this.#nodes.get(id).isDiskStalled = true;
    return this;
  }

  /** Finishes the oldest write of a stalled disk. */
  finishWrite(id) {
    this.#nodes.get(id).finishWrite();
    return this.settle();
  }

  resumeDisk(id) {
    this.#nodes.get(id).isDiskStalled = false;
    return this.settle();
  }

  crash(...ids) {
    for (const id of ids) this.#nodes.get(id).raft = undefined;
    return this;
  }

  restart(...ids) {
    for (const id of ids) this.#nodes.get(id).start();
    return this.settle();
  }

  /** The nodes in `pausedIds` see none of the time. */
  pass(durationMs, pausedIds = []) {
    for (let passedMs = 0; passedMs < durationMs; passedMs += TICK_MS) {
      for (const { id, raft } of this.#nodes.values()) {
        if (!raft || pausedIds.includes(id)) continue;
        raft.advanceClock(TICK_MS);
        raft.tick();
      }
      this.settle();
    }
    return this;
  }

  settle() {
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const actions = [...this.#nodes.values()].filter(({ raft }) => raft).flatMap((node) => this.#takeActions(node));
      if (actions.length === 0) return this;
      for (const act of actions) act();
    }
    assert.fail('the group does not come to rest');
  }

  #takeActions(node) {
    const { id: from, raft } = node;
    const { write, messages, fetches, snapshotPeers } = raft.takeReady();
    this.#checkSafety(raft);
    if (write) node.pendingWrites.push(write);
    return [
      ...(node.isDiskStalled ? [] : node.pendingWrites.map(() => () => node.finishWrite())),
      ...messages.map(
        ({ to, message }) =>
          () =>
            this.#send({ from, to, ...message }),
      ),
      ...fetches.map((fetch) => () => this.#fetch(node, fetch)),
      ...snapshotPeers.map((to) => () => this.#sendSnapshot(node, to)),
    ];
  }

  #send(message) {
    this.sent.push(message);
    const filter = this.#filters.find(({ pattern }) => matches(message, pattern));
    if (!filter) this.#step(message);
    else if (filter.holds) this.#held.push(message);
  }

  #step({ from, to, ...message }) {
    this.#nodes.get(to)?.raft?.step(from, message);
  }

  #fetch({ raft, disk }, fetch) {
    this.fetches.push(fetch);
    const entries = disk.entries.filter(({ index }) => index >= fetch.from && index <= fetch.through);
    raft.leader?.onFetched(fetch.peer, entries);
  }

  #sendSnapshot({ id, raft, disk }, to) {
    this.snapshotsSent.push({ from: id, to, index: disk.base.index });
    this.node(to)?.offerSnapshot(id, raft.term, disk.base);
    raft.leader?.onSnapshotEnded(to, disk.base.index);
  }

  #checkSafety({ id, term, leader, log }) {
    if (leader) agree(this.#leaders, term, id, 'the leader of term');
    for (let index = log.baseIndex; index <= log.commitIndex; index++) {
      agree(this.#committedTerms, index, log.termAt(index), 'the term of committed entry');
    }
  }
}

function matches(message, pattern) {
  if (typeof pattern === 'function') return pattern(message);
  return Object.entries(pattern).every(([field, value]) => message[field] === value);
}

function agree(facts, key, value, what) {
  if (!facts.has(key)) facts.set(key, value);
  if (facts.get(key) !== value) assert.fail(`${what} ${key} was ${facts.get(key)}, and is now ${value}`);
}
