import assert from 'node:assert/strict';
import { fateByEnd } from '#raft/core/log.js';
import { Gate, Ticket } from '#src/replication/gate.js';
import { ELECTION_MS, HEARTBEAT_MS, ScriptedCluster } from '../../support/raft/scripted-cluster.js';

describe('the gate', () => {
  let group;
  let settings;
  let gate;

  beforeEach(() => {
    group = ScriptedCluster.led(3);
    settings = { electionTimeoutMs: ELECTION_MS, quorumReads: 'yes' };
    gate = new Gate(group.node(1), { monotonicMs: () => group.node(1).nowMs }, { sinceTurnMs: 0 }, settings, () => {});
  });

  /** A batch of node 1 that saw its whole log. */
  function admit(leader, wrote) {
    const ticket = new Ticket();
    ticket.leader = leader;
    gate.admit(ticket, { index: group.log(1).lastIndex, term: group.log(1).lastTerm }, wrote);
    group.settle();
    return ticket;
  }

  function write() {
    group.leader(1).propose(Buffer.from('effects'));
    return admit(group.leader(1), true);
  }

  const read = () => admit(group.leader(1), false);
  const readLocally = () => admit(undefined, false);

  function verdicts(...tickets) {
    gate.release();
    return tickets.map(({ verdict }) => verdict).join(' ');
  }

  it('holds a write, and every read that saw it, until it commits', () => {
    group.stallDisk(2).stallDisk(3);
    const tickets = [read(), write(), read(), readLocally()];
    assert.equal(verdicts(...tickets), 'open held held held');
    group.resumeDisk(2);
    assert.equal(verdicts(...tickets), 'open open open open');
  });

  it('holds a read of committed state until a quorum confirms the leader', () => {
    group.hold({ type: 'heartbeat-reply' });
    const ticket = read();
    assert.equal(verdicts(ticket), 'held');
    group.deliver({ from: 3 });
    assert.equal(verdicts(ticket), 'open');
  });

  it('takes a lease for the confirmation of the reads that came before it', () => {
    group.hold({ type: 'heartbeat-reply' });
    const earlier = read();
    assert.equal(verdicts(earlier), 'held');
    settings.quorumReads = 'lease';
    group.leader(1).confirmsByLease = () => true;
    assert.equal(verdicts(earlier, read()), 'open open');
  });

  it('asks for no confirmation of a write, a local read, or any read without quorum-reads', () => {
    const tickets = [write(), readLocally()];
    settings.quorumReads = 'no';
    assert.equal(verdicts(...tickets, read()), 'open open open');
    assert.deepEqual(group.messages({ type: 'heartbeat' }), []);
  });

  it('refuses the read of a leader that was replaced while it was paused', () => {
    group
      .isolate(1)
      .pass(2 * ELECTION_MS, [1])
      .propose(2, 'newer');
    const ticket = read();
    assert.equal(verdicts(ticket), 'held');
    group.heal().pass(HEARTBEAT_MS);
    assert.equal(verdicts(ticket), 'refused');
  });

  it('does not let a later term of the same node confirm an earlier read', () => {
    group.isolate(1);
    const ticket = read();
    group.elect(2).heal().pass(HEARTBEAT_MS).elect(1);
    assert.equal(verdicts(ticket, read()), 'refused open');
  });

  it("opens a deposed leader's write that its successor commits", () => {
    group.drop({ to: 1 });
    const ticket = write();
    group.pass(2 * ELECTION_MS);
    assert.equal(verdicts(ticket), 'held');
    group.heal().pass(2 * HEARTBEAT_MS);
    assert.equal(verdicts(ticket), 'open');
  });

  it('refuses a write, and what saw it, only once its replacement has committed', () => {
    group.isolate(1);
    const tickets = [write(), readLocally()];
    group.drop({ type: 'append' }).elect(2);
    group.heal().drop({ to: 3, type: 'append' }).drop({ from: 1, type: 'append-ack' }).stallDisk(3);
    group.drop(({ from, type, index }) => from === 1 && type === 'heartbeat-reply' && index > 2).pass(2 * HEARTBEAT_MS);
    assert.equal(group.log(1).termAt(tickets[0].index), 3);
    assert.equal(verdicts(...tickets), 'held held');
    group.heal().pass(2 * HEARTBEAT_MS);
    assert.equal(verdicts(...tickets), 'refused refused');
  });

  it('says that the outcome is unknown three election timeouts after it was deposed', () => {
    group.isolate(1);
    const tickets = [write(), read()];
    group.pass(2 * ELECTION_MS);
    assert.equal(verdicts(...tickets), 'held held');
    group.pass(3 * ELECTION_MS - 5);
    assert.equal(verdicts(...tickets), 'held held');
    group.pass(5);
    assert.equal(verdicts(...tickets), 'timeout timeout');
    assert.deepEqual(
      tickets.map(({ timeoutError }) => timeoutError),
      ['TIMEOUT not committed yet', 'TIMEOUT no quorum for read'],
    );
  });

  it('waits longer, but not for ever, under a leader that still leads', () => {
    group.stallDisk(2).stallDisk(3);
    const ticket = write();
    group.pass(29 * ELECTION_MS);
    assert.equal(verdicts(ticket), 'held');
    group.pass(ELECTION_MS);
    assert.equal(verdicts(ticket), 'timeout');
  });

  it('never refuses a write whose fate a snapshot has hidden', () => {
    group.isolate(1);
    const tickets = [write(), read()];
    group.elect(2).propose(2, 'b');
    group
      .compact(2)
      .heal()
      .pass(3 * HEARTBEAT_MS);
    assert.equal(verdicts(...tickets), 'timeout refused');
  });

  it("learns the fate of a proxy's writes behind a snapshot from where another log says that the term ended", () => {
    group.drop({ to: 1 });
    const kept = write();
    group.isolate(1);
    const tickets = [kept, write()];
    for (const ticket of tickets) ticket.isProxied = true;
    assert.equal(group.log(2).endOfTerm(kept.term), undefined);
    group.elect(2).propose(2, 'b');
    group.propose(2, 'c');
    const end = { index: kept.index, term: kept.term };
    assert.deepEqual(group.log(2).endOfTerm(kept.term), end);
    group
      .compact(2)
      .heal()
      .pass(3 * HEARTBEAT_MS);
    assert.deepEqual([group.log(1).endOfTerm(kept.term), group.log(2).endOfTerm(kept.term)], [undefined, end]);
    gate.hiddenFates = { fateOf: (entry) => fateByEnd(entry, end) };
    assert.equal(verdicts(...tickets), 'open refused');
    assert.equal(fateByEnd({ index: end.index, term: end.term + 1 }, end), 'lost');
  });

  it('leaves writes in doubt and refuses reads when the node stops', () => {
    group.isolate(1);
    const tickets = [write(), read()];
    gate.abandon();
    assert.equal(verdicts(...tickets), 'timeout refused');
  });

  it('tells listeners once all verdicts are in, and gives back the held bytes', () => {
    const tickets = [write(), write()];
    const seen = [];
    for (const ticket of tickets) gate.watch(ticket, { onVerdict: () => seen.push(tickets[1].verdict) }, 10);
    assert.deepEqual([gate.heldBytes, gate.heldTickets], [20, 2]);
    gate.release();
    gate.watch(tickets[0], { onVerdict: assert.fail }, 10);
    assert.deepEqual([seen, gate.heldBytes, gate.heldTickets], [['open', 'open'], 0, 0]);
  });

  it('stops the node rather than judge a ticket twice, or let a follower add an entry', () => {
    const ticket = write();
    assert.throws(() => gate.admit(ticket, ticket, true), /broken invariant: a ticket is admitted once/);
    assert.throws(() => admit(undefined, true), /broken invariant: only a batch that a leader ran/);
    assert.equal(verdicts(ticket), 'open');
    assert.throws(() => gate.hold(ticket, 1), /broken invariant: nothing waits for a ticket that is decided/);
  });
});
