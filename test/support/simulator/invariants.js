import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';
import { voterIds } from '#raft/core/membership.js';
import { isRecoveryBetween } from '#shardgroups/recovery.js';
import { joinRanges, withoutRanges } from '#shardgroups/slots.js';
import { KeyRef } from '#src/keyspace/key-ref.js';
import { forEachRef } from '#src/keyspace/scan.js';
import { syncedTermAt } from './synced-log.js';

/** Replicas are compared at indexes that are a multiple of this, and at the end. */
const DIGEST_STRIDE = 12;

/** Without those that each node frees in its own time. */
function tokensOf({ tokens: { store, nowMs }, access }) {
  const held = [];
  const token = new KeyRef();
  const add = (ref) => {
    store.view(token, ref);
    if (!token.isOverdue(nowMs))
      held.push(`${token.deadlineMs} ${token.key.toString('latin1', token.keyStart, token.keyEnd)}`);
  };
  if (store) forEachRef(store, add, access.dead);
  return [nowMs, held.sort()];
}

/** All that a member holds at its applied index. */
export function stateOf({ state, core, raft }) {
  const membership = core.log.membershipAt(raft.applier.index);
  return JSON.stringify([
    state.keyspace.digest(),
    tokensOf(state.keyspace),
    state.topology.toSnapshot(),
    state.moves.toSnapshot(),
    state.catalog.toChanges(),
    state.users.all,
    state.partials.names,
    membership,
  ]);
}

/** The index is not enough: a deposed leader may stand at the same one, in a tail that it has yet to drop. */
export function isAtEndOf({ core: { log } }, { applier }) {
  return applier.index === log.lastIndex && applier.term === log.lastTerm;
}

/** Remembers the first value under a key, and fails on any other. */
function agree(map, key, value, claim) {
  if (!map.has(key)) map.set(key, value);
  else if (map.get(key) !== value) assert.fail(`${claim}: ${key} is both ${map.get(key)} and ${value}`);
}

/** Watches every node of one group from outside, after each of its turns, and fails on a breach of Raft's promises. */
export class Invariants {
  #leaders = new Map();
  #votes = new Map();
  #spokenTerms = new Map();
  /** By node and term, the highest index that it has told its leader that it has. */
  #acknowledged = new Map();
  #committedTerms = new Map();
  #contents = new Map();
  #states = new Map();
  /** The highest entry known to be committed, and a term in which it already was. */
  #highest = { index: 0, term: 0, knownInTerm: 0 };
  #seen = new WeakMap();

  /** Each set of slots that the group's committed log has let it serve, and changes of them that wait to commit. */
  servedHistory = [];
  #servedChanges = [];
  /** The slots that a leader has ever had open for a key-by-key migration. */
  openedSlots = new Set();

  /** `reach(name)` is told of rare paths, and `onServed()` of each change of `served`. */
  constructor(reach, onServed) {
    this.reach = reach;
    this.onServed = onServed;
  }

  get served() {
    return this.servedHistory.at(-1);
  }

  observe(machine) {
    const { replica } = machine;
    if (!replica) return;
    const seen = this.#seen.get(replica) ?? this.#meet(machine, replica);
    const { core, raft } = replica;
    const { log } = core;
    if (core.leader && seen.ledTerm !== core.term) this.#checkNewLeader(core);
    if (core.leader && seen.ledTerm === core.term && log.commitIndex > seen.commitIndex)
      this.#checkCommit(machine, [seen.membership, log.membership]);
    if (core.leader?.isEstablished && machine.world.hasLeases) this.#checkNoOlderLease(machine);
    if (core.leader) seen.ledTerm = core.term;
    seen.membership = log.membership;

    assert.ok(log.commitIndex >= seen.commitIndex, 'the commit index fell');
    for (let index = Math.max(seen.commitIndex + 1, log.baseIndex); index <= log.commitIndex; index++) {
      agree(this.#committedTerms, index, log.termAt(index), 'two different entries were committed, by their terms');
    }
    seen.commitIndex = log.commitIndex;
    if (log.commitIndex > this.#highest.index) {
      this.#highest = { index: log.commitIndex, term: log.termAt(log.commitIndex), knownInTerm: core.term };
    }

    this.#followServedSlots();

    const { index, term, isWhole } = raft.applier;
    if (index !== seen.appliedIndex && index % DIGEST_STRIDE === 0 && isWhole && index >= log.baseIndex) {
      agree(this.#states, `${index}/${term}`, stateOf(replica), 'replicas differ');
    }
    seen.appliedIndex = index;
  }

  #followServedSlots() {
    const settled = this.#servedChanges.filter(({ index }) => index <= this.#highest.index);
    if (settled.length === 0) return;
    this.#servedChanges = this.#servedChanges.filter((change) => !settled.includes(change));
    for (const { index, term, ranges } of settled)
      if (this.#committedTerms.get(index) === term) this.servedHistory.push(ranges);
    this.onServed();
  }

  #checkNewLeader({ id, term, log }) {
    agree(this.#leaders, term, id, 'a term has two leaders');
    const highest = this.#highest;
    if (term <= highest.knownInTerm || highest.index < log.baseIndex) return;
    assert.equal(
      log.termAt(highest.index),
      highest.term,
      `the leader of term ${term} lacks committed entry ${highest.index}`,
    );
  }

  #checkNoOlderLease({ group, process, replica: { core } }) {
    // What a slow turn has done has yet to happen for the others.
    if (process.nowMs > process.scheduler.nowMs) return;
    for (const { replica: old } of group.machines) {
      // A recovered node has no word with the members that it left out.
      if (!old?.core.leader || old.core.term >= core.term || isRecoveryBetween(old.core.term, core.term)) continue;
      const leftMs = old.core.leader.isEstablished ? old.core.leader.lease.leftMs(old.raft.leaseClock.sinceTurnMs) : 0;
      assert.equal(leftMs, 0, `term ${core.term} has committed within a lease of term ${old.core.term}`);
    }
  }

  /** The membership may have changed in the same turn, before the commit or after it. */
  #checkCommit(machine, memberships) {
    const { core, raft } = machine.replica;
    const index = core.log.commitIndex;
    assert.equal(core.log.termAt(index), core.term, "a leader committed an older term's entry by counting");
    const holds = (id) =>
      id === core.id
        ? !raft.env.settings.logFsync ||
          index <= raft.storage.snapshot.index ||
          syncedTermAt(machine, index) === core.term
        : this.#acknowledged.get(`${id}/${core.term}`) >= index;
    const isMajority = (voters) => 2 * voters.filter(holds).length > voters.length;
    assert.ok(
      memberships.map(voterIds).some(isMajority),
      `entry ${index} was committed before a majority had synced it`,
    );
  }

  #meet(machine, replica) {
    const { core, peers, raft } = replica;
    const { recovery } = machine.localGroup;
    const seen = { commitIndex: 0, appliedIndex: 0, ledTerm: 0 };
    this.#seen.set(replica, seen);
    assert.ok(core.term >= (this.#spokenTerms.get(core.id) ?? 0), `node ${core.id} forgot a term that it spoke in`);
    const vote = this.#votes.get(`${core.id}/${core.term}`);
    assert.ok(vote === undefined || vote === core.votedFor, `node ${core.id} forgot its vote in term ${core.term}`);

    let lastChange;
    replica.batcher.taps.add(() => {
      const { topology, moves } = replica.state;
      for (const slot of moves.open.keys()) this.openedSlots.add(slot);
      const ranges = recovery.isUnderWay ? [] : joinRanges(withoutRanges(topology.ownClaims, moves.fenced));
      const change = JSON.stringify([core.term, ranges]);
      if (change !== lastChange) this.#servedChanges.push({ index: raft.applier.index, term: core.term, ranges });
      lastChange = change;
    });
    const send = peers.send.bind(peers);
    peers.send = (to, message) => {
      this.#checkMessage(machine, replica, to, message);
      send(to, message);
    };
    const read = raft.storage.read.bind(raft.storage);
    raft.storage.read = (from, through) => {
      if (core.leader) this.reach('entries read from disk for a follower');
      return read(from, through);
    };
    const cutFrom = core.log.cutFrom.bind(core.log);
    core.log.cutFrom = (index) => {
      this.reach('conflicting tail cut');
      if (machine.sublogCount > 1 && index <= core.log.durableIndex) this.reach('conflicting tail cut across sublogs');
      if (index > core.log.durableIndex) this.reach('entries replaced while being written');
      if (index <= core.log.membershipIndex) this.reach('membership change undone');
      cutFrom(index);
    };
    return seen;
  }

  #checkMessage(machine, { core, raft }, to, message) {
    const { type, term } = message;
    if (!/^(pre-vote|snapshot|stall|read-index|sync)/.test(type)) {
      this.#spokenTerms.set(core.id, Math.max(term, this.#spokenTerms.get(core.id) ?? 0));
    }
    if (type === 'append-ack' || type === 'heartbeat-reply') {
      const key = `${core.id}/${term}`;
      this.#acknowledged.set(key, Math.max(message.index, this.#acknowledged.get(key) ?? 0));
    }
    if (type === 'vote' || (type === 'vote-reply' && message.granted)) {
      agree(this.#votes, `${core.id}/${term}`, type === 'vote' ? core.id : to, 'a node voted twice in a term');
    } else if (type === 'append') {
      for (const { index, term, data } of message.entries) {
        agree(this.#contents, `${index}/${term}`, data ? crc32(data) : 0, 'two entries share an index and a term');
      }
    } else if (type === 'append-ack' && term === core.term && message.index > raft.storage.snapshot.index) {
      // While a snapshot is being installed, the log in memory has already forgotten the entry's term.
      const expectedTerm = core.log.termAt(message.index) ?? this.#committedTerms.get(message.index);
      const isSynced = syncedTermAt(machine, message.index) === expectedTerm && expectedTerm !== undefined;
      assert.ok(
        isSynced || !raft.env.settings.logFsync,
        `node ${core.id} acknowledged entry ${message.index} before it was on disk`,
      );
    } else if (type === 'append-reject') {
      this.reach('append rejected');
    } else if (type === 'snapshot-ack' && !message.accepted) {
      this.reach('snapshot transfer broken off');
    }
  }
}
