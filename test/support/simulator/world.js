import assert from 'node:assert/strict';
import { Config } from '#config/config.js';
import { keySlot, SLOT_COUNT, withinRanges } from '#shardgroups/slots.js';
import { Connection, callOnce, LOST } from '../checking/connection.js';
import { RecordingClient } from '../checking/recording-client.js';
import { Random } from '../generators/random.js';
import { Invariants } from './invariants.js';
import { Machine } from './machine.js';
import { Network } from './network.js';
import { Process } from './process.js';
import { RARE_PATHS } from './rare-paths.js';
import { Scheduler } from './scheduler.js';

export const ELECTION_MS = 200;
const POLL_MS = 10;

/** The real defaults in proportion, five times as fast, with a log so small that snapshots never stop. */
const OPTIONS = {
  sharding: 'yes',
  'election-timeout': `${ELECTION_MS}`,
  'request-timeout': '50',
  'connection-timeout': '600',
  'reconnect-interval': '40',
  'response-timeout': '200',
  'proxy-response-timeout': '2000',
  'join-timeout': '2000',
  'shardgroup-update-interval': '1000',
  'log-max-file-size': '32000',
  'lua-time-limit': '1',
};

/** The most by which one clock may be faster than another under a lease. */
const MAX_LEASE_CLOCK_RATE = 1.25;

const PACKING_OPTIONS = ['hash-max-listpack-entries', 'zset-max-listpack-entries', 'list-max-listpack-size'];

/** The machines that have ever been meant for one shardgroup. */
class Group {
  machines = [];

  constructor(world, options) {
    this.world = world;
    this.options = options;
    this.invariants = new Invariants(world.reach, () => world.checkOneOwner());
  }

  /** The node that believes that it leads the latest term. */
  get leader() {
    const leaders = this.machines.filter(({ replica }) => replica?.core.leader);
    return leaders.sort((a, b) => b.replica.core.term - a.replica.core.term)[0];
  }

  get leaderId() {
    return this.leader?.replica.ownRecord().nodes[0].clusterId;
  }

  get followers() {
    return this.machines.filter((machine) => machine.replica && machine !== this.leader);
  }

  addMachine(options = {}) {
    const { hasLeases, random } = this.world;
    // Replicas must agree although each packs its collections differently.
    const packing = PACKING_OPTIONS.map((name) => [name, random.pick(['2', '128'])]);
    const machine = new Machine(this.world, this.world.nextPort++, {
      ...Object.fromEntries(packing),
      ...(hasLeases && { 'quorum-reads': 'lease', 'lease-time': random.pick(['30', '60', '60', '200']) }),
      ...this.options,
      ...options,
    });
    if (hasLeases) machine.clockRate = random.pick([1, MAX_LEASE_CLOCK_RATE, random.between(1, MAX_LEASE_CLOCK_RATE)]);
    machine.group = this;
    this.machines.push(machine);
    return machine;
  }

  /** Resolves to the leader once it serves. */
  async workingLeader() {
    await this.world.until(() => this.leader?.replica.raft.workingLeader, 'a group has no working leader');
    return this.leader;
  }
}

/** A simulated cluster: its time, network, machines and operator. The seed decides everything that happens in it. */
export class World {
  scheduler = new Scheduler();
  groups = [];
  nextPort = 7001;
  /** How often each rare path was reached. */
  reached = new Map();
  lines = [];
  checksInvariants = true;
  hasLeases = false;
  /** Those besides 0 that clients use in this run. */
  otherDatabases = [];
  /** Takes the place of parts of every machine's memory budget, from its next start on. */
  memoryLimits = {};
  #watchers = new Set();

  constructor(seed, onLine = () => {}) {
    this.seed = seed;
    this.random = new Random(seed);
    this.network = new Network(this.scheduler, this.random.fork());
    this.onLine = onLine;
    const outside = new Process(this.scheduler, this.random, { name: 'clients', clockRate: 1, wallOffsetMs: 0 });
    /** Where clients and the operator are. Partitions leave it connected to all. */
    this.outside = { clock: outside.clock, network: this.network.seenBy(outside), settings: Config.from({}).values };
  }

  get machines() {
    return this.groups.flatMap(({ machines }) => machines);
  }

  /** Machines that are added from now on read under leases, by clocks whose rates differ as far as that allows. */
  useLeases() {
    this.hasLeases = this.network.followsSenderClocks = true;
    this.note('run', 'with quorum-reads lease');
  }

  reach = (path) => {
    if (!this.reached.has(path) && !RARE_PATHS.includes(path)) throw new Error(`no rare path is named: ${path}`);
    this.reached.set(path, (this.reached.get(path) ?? 0) + 1);
  };

  note = (source, text) => {
    const line = `${this.scheduler.nowMs.toFixed(2).padStart(9)} ms  ${`${source}`.padEnd(6)} ${text}`;
    this.lines.push(line);
    this.onLine(line);
  };

  observe = (machine) => {
    if (this.checksInvariants) machine.group.invariants.observe(machine);
    if (machine.replica) for (const watch of this.#watchers) watch(machine);
  };

  /** Resolves to the first member of which `matches` holds at the end of a turn, or to undefined after a while. */
  nextTurn(matches) {
    return new Promise((resolve) => {
      const finish = (machine) => this.#watchers.delete(watch) && resolve(machine);
      const watch = (machine) => matches(machine) && finish(machine);
      this.#watchers.add(watch);
      this.scheduler.after(5 * ELECTION_MS, finish);
    });
  }

  checkOneOwner() {
    const served = this.groups.map(({ invariants }) => invariants.served ?? []);
    for (const [i, ranges] of served.entries()) {
      const shared = withinRanges(ranges, served.slice(0, i).flat());
      assert.deepEqual(shared, [], `two groups serve ${JSON.stringify(shared)}`);
    }
  }

  /** The group whose leader says that it owns the slot. */
  ownerOf(slot) {
    return this.groups.find(({ leader }) => leader?.replica.state.topology.ownerOf(slot) === 'ours');
  }

  ownerOfKey(key) {
    return this.ownerOf(keySlot(Buffer.from(key), 0, key.length));
  }

  /** A client of a workload or of one of its pools. Unless `habits` say otherwise, it waits long for a reply. */
  clientOf(workload, random, name, habits) {
    const addresses = () => this.machines.map(({ address }) => address);
    const options = { addresses, timeoutMs: 20 * ELECTION_MS, ...habits };
    return new RecordingClient(name, this.outside, workload, random, options);
  }

  sleep(delayMs) {
    return this.scheduler.sleep(delayMs);
  }

  /** Waits for `condition`, which may be async, and fails with `complaint` if it does not come. */
  async until(condition, complaint, timeoutMs = 50 * ELECTION_MS) {
    const deadlineMs = this.scheduler.nowMs + timeoutMs;
    while (!(await condition())) {
      assert.ok(this.scheduler.nowMs < deadlineMs, `no progress: ${complaint}`);
      await this.sleep(POLL_MS);
    }
  }

  /** Resolves to the reply, `{ error }` or `LOST`. */
  call(machine, ...command) {
    return callOnce(this.outside, machine.address, command, 20 * ELECTION_MS);
  }

  /** As `call`, in a database. */
  async callIn(database, machine, ...command) {
    if (database === 0) return this.call(machine, ...command);
    const connection = new Connection(this.outside, machine.address);
    const selected = await connection.call(['SELECT', database], 20 * ELECTION_MS);
    const reply = selected === 'OK' ? await connection.call(command, 20 * ELECTION_MS) : selected;
    connection.close();
    return reply;
  }

  /** As `call`, for a transaction of these commands. */
  async transact(machine, ...commands) {
    const connection = new Connection(this.outside, machine.address);
    const reply = await connection.pipeline([['MULTI'], ...commands, ['EXEC']], 20 * ELECTION_MS).at(-1);
    connection.close();
    return reply;
  }

  /** As `call`, but anything other than success fails the run. */
  async must(machine, ...command) {
    const reply = await this.call(machine, ...command);
    assert.ok(
      reply !== LOST && !reply?.error,
      `${command.join(' ')} on ${machine.port}: ${reply?.error ?? 'no answer'}`,
    );
    return reply;
  }

  /** Holds up traffic from each of `senders` to each of `receivers`. Returns the function that ends that. */
  cut(senders, receivers) {
    const menders = senders.flatMap((from) => receivers.map((to) => this.network.cut(from.port, to.port)));
    return () => {
      for (const mend of menders) mend();
    };
  }

  /** Cuts `side` off from the other machines of its group, both ways. */
  isolate(...side) {
    const rest = side[0].group.machines.filter((machine) => !side.includes(machine));
    const menders = [this.cut(side, rest), this.cut(rest, side)];
    return () => {
      for (const mend of menders) mend();
    };
  }

  /** A group without machines. It counts as part of the cluster only once it is put in `groups`. */
  createGroup(options) {
    return new Group(this, options);
  }

  /** Forms linked groups of the given sizes, with the slots split evenly, as an operator would. */
  async form(sizes, options = {}) {
    const boundary = (i) => Math.floor((SLOT_COUNT * i) / sizes.length);
    for (const [i, size] of sizes.entries()) {
      const group = new Group(this, { ...OPTIONS, ...options, 'slot-config': `${boundary(i)}:${boundary(i + 1) - 1}` });
      this.groups.push(group);
      for (let n = 0; n < size; n++) await this.enrol(group.addMachine());
      if (i > 0) await this.must(group.machines[0], 'RAFT.SHARDGROUP', 'LINK', this.groups[i - 1].machines[0].address);
    }
    const knowsAll = ({ replica }) => replica.state.topology.linked.size === sizes.length - 1;
    await this.until(() => this.machines.every(knowsAll), 'the groups do not learn of each other');
    return this.groups;
  }

  /** Starts an empty machine, and has it found its group or join it as a voter. */
  async enrol(machine) {
    const others = machine.group.machines.filter((other) => other.replica).map(({ address }) => address);
    await machine.start();
    await this.must(machine, 'RAFT.CLUSTER', ...(others.length > 0 ? ['JOIN', ...others] : ['INIT']));
    const { core } = machine.replica;
    await this.until(
      () => core.log.committedMembership.members.some(({ id, voting }) => voting && id === core.id),
      'no promotion',
    );
  }
}
