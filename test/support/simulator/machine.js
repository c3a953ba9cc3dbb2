import { Config } from '#config/config.js';
import { budgetFor } from '#src/memory/budget.js';
import { ServerNode } from '#src/node/node.js';
import { Platter } from './memory-disk.js';
import { PORT_STEP } from './network.js';
import { Process } from './process.js';

const START_OF_TIME_MS = 1_800_000_000_000;
const DISK_MS = { read: 0.1, write: 0.1, sync: 1 };
/** Many sublogs are seldom picked, since each costs the simulator disk steps at every start. */
const SUBLOG_COUNTS = [1, 1, 1, 2, 3, 4, 8];
const REPLAY_TASK_COUNTS = [1, 2, 16, 256];
/** Replicas must agree although each keeps other values frozen. */
const THAW_LIMITS = [
  {},
  { recentValueBytes: 0, busyValueHeapBytes: 0 },
  { recentValueBytes: 0, busyValueHeapBytes: 5000 },
  { recentValueBytes: 20_000 },
];
/** The options that open a further port. Give one any value but 0, and each machine takes a port of its own for it. */
const FURTHER_PORTS = { standalone: 'standalone-port', sentinel: 'sentinel-port' };
const FACTS = {
  version: '0',
  pid: 0,
  os: 'simulated',
  residentBytes: () => 0,
  heapSpaces: () => [],
  releaseMemory() {},
  cpuSeconds: () => ({ user: 0, system: 0 }),
};

/** A simulated machine with a disk, on which the real `ServerNode` is started, stopped and killed. */
export class Machine {
  platter = new Platter();
  process;
  node;
  clockRate = 1;
  wallOffsetMs = START_OF_TIME_MS;
  diskSlowness = 1;
  stallChance = 0;
  /** How long each step of a write takes, as its command counts them. */
  stepMs = 0;
  /** Read at each start. */
  memory = budgetFor({ totalBytes: 16 * 2 ** 30, heapBytes: 4 * 2 ** 30 });
  spareMemory = { bytes: Infinity, heapBytes: Infinity };
  /** As of its last start. Unless the options say, it picks a count, and now and then another. */
  sublogCount;
  /** Called before each disk operation. It may kill the machine, or throw to fail the operation. */
  onDiskStep;
  #diskFailed = false;
  #seenSteps = 0;

  /** `world` has `scheduler`, `network`, `random`, `note(source, text)`, `reach(path)` and `observe(machine)`. */
  constructor(world, port, options) {
    Object.assign(this, { world, port, options });
  }

  get name() {
    return this.port;
  }

  get address() {
    return `127.0.0.1:${this.port}`;
  }

  /** Its standalone port, in the form that `world.call` and the like take for a machine. */
  get standalone() {
    return this.#further('standalone');
  }

  /** Likewise. */
  get sentinel() {
    return this.#further('sentinel');
  }

  get isUp() {
    return this.process?.isAlive === true;
  }

  get localGroup() {
    return this.isUp ? this.node?.lifecycle.group : undefined;
  }

  /** The node's Replica, while it is up and in a group. */
  get replica() {
    return this.localGroup?.replica;
  }

  /** For its process. */
  takeWorkMs() {
    const steps = this.replica?.state.executor.writtenSteps ?? 0;
    const newSteps = Math.max(0, steps - this.#seenSteps);
    this.#seenSteps = steps;
    return newSteps * this.stepMs;
  }

  /** Resolves once it listens, or never if it is killed first. */
  async start() {
    if (this.isUp) return;
    const { scheduler, network, random, note, reach, observe } = this.world;
    const process = new Process(scheduler, random, this, () => observe(this));
    this.process = process;
    this.node = undefined;
    this.#diskFailed = false;
    network.darkHosts.delete(this.port);
    const log = (text) => process.isAlive && note(this.port, text);
    const host = {
      clock: process.clock,
      network: network.seenBy(process),
      disk: this.platter.mount(
        (kind, share) => this.#diskStep(process, kind, share),
        (kind, share) => {
          process.block(this.#diskMs(kind, share));
          this.onDiskStep?.(kind);
        },
      ),
      logger: { debug() {}, info: log, warn: log, error: (text) => scheduler.fail(new Error(`${this.port}: ${text}`)) },
      noteRarePath: (path) => process.isAlive && reach(path),
      process: FACTS,
      memory: { ...this.memory, ...random.pick(THAW_LIMITS), ...this.world.memoryLimits },
      gauge: () => this.spareMemory,
      rewriteConfigFile: () => scheduler.fail(new Error('a simulated node has no config file')),
      random: random.fork().next,
    };
    const onFault = (error) => {
      if (!process.isAlive) return;
      if (!this.#diskFailed) scheduler.fail(new Error(`node ${this.port} failed: ${error.stack}`, { cause: error }));
      reach('exit after a disk error');
      note(this.port, 'exits after a failed disk operation');
      this.kill();
    };
    if (!this.sublogCount || random.chance(0.25)) this.sublogCount = random.pick(SUBLOG_COUNTS);
    const kinds = Object.keys(FURTHER_PORTS).filter((kind) => (this.options[FURTHER_PORTS[kind]] ?? '0') !== '0');
    const config = Config.from({
      'aof-physical-sublog-count': `${this.sublogCount}`,
      'aof-replay-task-count': `${random.pick(REPLAY_TASK_COUNTS)}`,
      ...this.options,
      port: `${this.port}`,
      ...Object.fromEntries(kinds.map((kind) => [FURTHER_PORTS[kind], `${this.#further(kind).port}`])),
    });
    this.sublogCount = config.values.aofPhysicalSublogCount;
    const node = await ServerNode.open(config, this.address, host).catch(onFault);
    if (!node || !process.isAlive) return;
    this.node = node;
    node.stopped.then(() => process.isAlive && this.kill(), onFault);
    const portKinds = new Map([[this.port, 'cluster'], ...kinds.map((kind) => [this.#further(kind).port, kind])]);
    network.listeners.set(this.port, { process, portKinds, accept: (link, kind) => node.accept(link, kind) });
    node.start();
  }

  /** As on SIGTERM. */
  terminate() {
    const { node } = this;
    if (node) this.process.run(() => void node.stop(true).catch(() => {}));
  }

  kill() {
    this.#exit(true);
    this.platter.kill();
  }

  cutPower() {
    this.world.network.darkHosts.add(this.port);
    this.#exit(false);
    if (!this.platter.cutPower(this.world.random.next)) return;
    this.world.reach('unsynced writes lost or torn');
    this.world.note(this.port, 'lost unsynced writes');
  }

  /** Makes the next disk operation of `kind` fail, as a full or broken disk would. */
  failDisk(kind) {
    this.onDiskStep = (stepKind) => {
      if (stepKind !== kind) return;
      this.onDiskStep = undefined;
      this.#diskFailed = true;
      throw Object.assign(new Error('EIO: i/o error'), { syscall: kind });
    };
  }

  #further(kind) {
    const port = this.port + PORT_STEP * (1 + Object.keys(FURTHER_PORTS).indexOf(kind));
    return { port, address: `127.0.0.1:${port}` };
  }

  #exit(resetsLinks) {
    if (!this.isUp) return;
    this.world.network.listeners.delete(this.port);
    this.process.exit(resetsLinks);
  }

  #diskMs(kind, share) {
    return DISK_MS[kind] * share * this.world.random.skewed(0.2, 3) * this.diskSlowness;
  }

  #diskStep(process, kind, share) {
    const { scheduler } = this.world;
    return new Promise((resolve, reject) => {
      const finish = () => {
        try {
          this.onDiskStep?.(kind);
          resolve();
        } catch (error) {
          reject(error);
        }
      };
      scheduler.after(this.#diskMs(kind, share), () => process.run(finish));
    });
  }
}
