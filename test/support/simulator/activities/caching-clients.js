import assert from 'node:assert/strict';
import { Connection, LOST } from '../../checking/connection.js';
import { PushConnection } from '../../clients/push-connection.js';
import { MOVE_FAULTS } from '../move-faults.js';
import { ELECTION_MS } from '../world.js';

/** A node gives its clients' caches up after one election timeout. Their `PING` shows that it has had a turn since. */
const MAX_STALE_MS = 1.1 * ELECTION_MS;
const TIMEOUT_MS = 6 * ELECTION_MS;

const MODES = [[], [], ['OPTIN'], ['OPTOUT'], ['NOLOOP'], ['BCAST'], ['BCAST', 'PREFIX', '{'], ['BCAST', 'NOLOOP']];
const READ_SCRIPT = 'return redis.call("get", KEYS[1])';

const failed = (reply) => reply === LOST || reply?.error !== undefined;

async function isolate(world, machine, durationMs) {
  const mend = world.isolate(machine);
  await world.sleep(durationMs);
  mend();
}

/** The groups go on working, and only the tracking links and the proxies notice. */
async function separateFromOtherGroups(world, group, durationMs) {
  const others = world.machines.filter((machine) => machine.group !== group);
  const mend = world.random.chance(0.5) ? world.cut(group.machines, others) : world.cut(others, group.machines);
  await world.sleep(durationMs);
  mend();
}

/** Forwarded reads go on, while no tracking link to the group lasts. */
async function breakTrackingLinks(world, group, durationMs) {
  const endMs = world.scheduler.nowMs + durationMs;
  await world.nextTurn((machine) => {
    for (const client of machine.group === group ? machine.node.parts.clients.all : [])
      if (client.info.lastCommand === 'raft.track') client.destroy();
    return world.scheduler.nowMs >= endMs;
  });
}

const RACES = [
  { harm: isolate },
  { harm: separateFromOtherGroups },
  { harm: breakTrackingLinks },
  { harm: breakTrackingLinks, mode: ['BCAST'] },
  // A read and a write come while the node has yet to subscribe again.
  { harm: breakTrackingLinks, mode: ['BCAST'], readsAfterwards: true },
];

/**
 * Clients that cache what they read, from leaders, followers, proxies and standalone ports and in each mode, while others
 * write those keys.
 * An entry is outdated once a write that began after its read has been acknowledged, and must then go within the bound.
 * When all is quiet, every entry has its key's value.
 */
export function plan({ world, random, sizes }) {
  if (random.chance(sizes.length > 1 ? 0.5 : 0.8)) return undefined;
  const keys = [];
  const caches = new Set();
  let tokens = 0;
  let isStopped = false;

  class Cache {
    /** By key: `{ value, outdatedAtMs }`. */
    entries = new Map();
    /** With `REDIRECT` an invalidation may come before the reply that it is about, as it may in Redis. */
    #awaited = new Set();

    constructor(machine, way = random.pick(['standalone', 'standalone', 'READONLY', 'READWRITE'])) {
      this.machine = machine;
      this.isStandalone = way === 'standalone' && machine.options['standalone-port'] !== undefined;
      this.readOnly = way === 'READONLY' ? [way] : [];
      this.mode = random.pick(MODES);
      const { address } = this.isStandalone ? machine.standalone : machine;
      this.reader = new PushConnection(world.outside, address);
      this.listener = random.chance(0.25) ? new PushConnection(world.outside, address) : this.reader;
      this.listener.onInvalidate = (named) => {
        for (const key of named ?? keys) {
          this.entries.delete(key);
          if (this.listener !== this.reader) this.#awaited.delete(key);
        }
      };
    }

    get isOpen() {
      return !this.reader.isClosed && !this.listener.isClosed;
    }

    async open() {
      const { reader, listener } = this;
      const tracking = ['CLIENT', 'TRACKING', 'ON', ...this.mode];
      if (listener !== reader) {
        const replies = await this.#ask(listener, ['CLIENT ID', 'SUBSCRIBE __redis__:invalidate']);
        if (replies.some(failed)) return this.close();
        tracking.push('REDIRECT', replies[0]);
      }
      const replies = await this.#ask(reader, ['HELLO 3', tracking, ...this.readOnly]);
      if (replies.some(failed)) this.close();
    }

    async read(key) {
      if (this.entries.has(key)) return;
      const commands = random.pick([
        [['GET', key]],
        ['MULTI', ['PTTL', key], ['GET', key], 'EXEC'],
        [['MGET', this.isStandalone ? random.pick(keys) : key, key]],
        [['EVAL_RO', READ_SCRIPT, 1, key]],
      ]);
      if (this.mode.includes('OPTIN')) commands.unshift('CLIENT CACHING YES');
      this.#awaited.add(key);
      await this.#ask(this.reader, commands, (replies) => {
        const reply = replies.at(-1);
        if (!this.#awaited.delete(key) || replies.some(failed)) return;
        this.entries.set(key, { value: Array.isArray(reply) ? reply[1] : reply, outdatedAtMs: Infinity });
      });
    }

    /** With `NOLOOP` it is not told of this, and so drops the entry itself. */
    async write(command) {
      this.entries.delete(command[1]);
      const [reply] = await this.#ask(this.reader, [command]);
      // One in doubt could still happen after its next read.
      if (failed(reply)) this.close();
      return reply;
    }

    /** Resolves to whether the node answered, and has then said all that it had to say when this was called. */
    async checkAge() {
      const askedAtMs = world.scheduler.nowMs;
      for (const connection of new Set([this.reader, this.listener]))
        if (failed((await this.#ask(connection, ['PING']))[0])) return false;
      for (const [key, { outdatedAtMs }] of this.entries) {
        const staleMs = Math.floor(askedAtMs - outdatedAtMs);
        assert.ok(staleMs <= MAX_STALE_MS, `${this.machine.port} leaves ${key} in a cache ${staleMs} ms after a write`);
      }
      return true;
    }

    close() {
      this.reader.close();
      this.listener.close();
      caches.delete(this);
    }

    #ask(connection, commands, onReplies = () => {}) {
      const timer = world.outside.clock.after(TIMEOUT_MS, () => this.close());
      return new Promise((resolve) =>
        connection.submit(commands, (replies) => {
          timer.cancel();
          connection.frames.length = 0;
          onReplies(replies);
          resolve(replies);
        }),
      );
    }
  }

  /** On the key's leader, or where that sends it with `-ASK`. */
  async function call(...command) {
    const leader = world.ownerOfKey(command[1])?.leader;
    const reply = leader ? await world.call(leader, ...command) : LOST;
    if (!reply?.error?.startsWith('ASK ')) return reply;
    const connection = new Connection(world.outside, reply.error.split(' ')[2]);
    return connection.pipeline([['ASKING'], command], TIMEOUT_MS)[1].finally(() => connection.close());
  }

  async function write(key, writer) {
    const entries = [...caches].flatMap((cache) => cache.entries.get(key) ?? []);
    const command = random.chance(0.2) ? ['DEL', key] : ['SET', key, `c${++tokens}`];
    const reply = await (writer ? writer.write(command) : call(...command));
    if (failed(reply) || reply === 0) return;
    for (const entry of entries) entry.outdatedAtMs = Math.min(entry.outdatedAtMs, world.scheduler.nowMs);
  }

  async function keepWriting() {
    while (!isStopped) {
      await write(random.pick(keys));
      await world.sleep(random.skewed(10, ELECTION_MS));
    }
  }

  async function keepCaching() {
    for (let cache; !isStopped; await world.sleep(random.skewed(10, ELECTION_MS))) {
      if (!cache?.isOpen) {
        cache?.close();
        const leader = random.chance(0.5) && world.ownerOfKey(random.pick(keys))?.leader;
        cache = new Cache(leader || random.pick(world.machines));
        caches.add(cache);
        await cache.open();
      }
      const key = random.pick(keys);
      // A write on the heels of the read, whose reply still waits at the gate.
      const race = random.chance(0.2) && world.sleep(random.between(0, 1)).then(() => write(key));
      await Promise.all([cache.read(key), race]);
      if (random.chance(0.1)) await write(random.pick(keys), cache);
      await cache.checkAge();
    }
  }

  /** A cache that holds one key, and so has no other read that could hold its `PING` up. */
  async function cacheThroughFault() {
    const { harm, mode, readsAfterwards } = random.pick(sizes.length > 1 ? RACES : RACES.slice(0, 1));
    const key = random.pick(keys);
    const owner = world.ownerOfKey(key);
    const isAcross = harm !== isolate;
    const machine = owner && random.pick(isAcross ? world.machines.filter((m) => m.group !== owner) : owner.followers);
    if (!machine) return;
    const cache = new Cache(machine, isAcross ? 'standalone' : 'READONLY');
    if (mode) cache.mode = mode;
    caches.add(cache);
    await cache.open();
    await cache.read(key);
    const harmed = harm(world, isAcross ? owner : machine, random.between(1.5, 4) * ELECTION_MS);
    if (readsAfterwards) await harmed.then(() => cache.read(key));
    for (let round = 0; round < 3 && cache.isOpen; round++) {
      await write(key);
      await world.sleep(random.between(1.1, 1.5) * MAX_STALE_MS);
      await cache.checkAge();
      await cache.read(key);
    }
    await harmed;
    cache.close();
  }

  const stop = () => {
    isStopped = true;
  };
  return {
    options: { 'standalone-port': '1' },
    faults: sizes.length > 1 ? [MOVE_FAULTS.moveSlots, cacheThroughFault] : [cacheThroughFault],
    async beforeStorm() {
      // In busy slots, so that they move.
      for (let i = 0; i < 4; i++) keys.push(world.workload.next(true).object.key.replace(/}.*/, `}cached ${i}`));
      // In the storm, other faults often drop a cache first.
      for (let i = 0; i < sizes.length; i++) await cacheThroughFault();
    },
    startClients() {
      return [keepWriting(), keepCaching(), keepCaching(), keepCaching()].map((done) => ({ stop, done }));
    },
    async check() {
      const values = new Map();
      for (const key of keys) values.set(key, await call('GET', key));
      await world.sleep(MAX_STALE_MS);
      for (const cache of caches) {
        if (!cache.isOpen || !(await cache.checkAge())) continue;
        for (const [key, { value }] of cache.entries) {
          // A write in doubt may have come even later.
          const isCurrent = failed(values.get(key)) || value === values.get(key) || value === (await call('GET', key));
          assert.ok(isCurrent, `${cache.machine.port} leaves ${key} as ${value} in a cache for good`);
        }
      }
      for (const cache of caches) cache.close();
    },
  };
}
