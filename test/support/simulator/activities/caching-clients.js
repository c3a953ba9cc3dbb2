import assert from 'node:assert/strict';
import { Connection, LOST } from '../../checking/connection.js';
import { PushConnection } from '../../clients/push-connection.js';
import { MOVE_FAULTS } from '../move-faults.js';
import { ELECTION_MS } from '../world.js';

/** A node gives its clients' caches up after one election timeout. Their `PING` shows that it has had a turn since. */
const MAX_STALE_MS = 1.1 * ELECTION_MS;
const TIMEOUT_MS = 6 * ELECTION_MS;

const failed = (reply) => reply === LOST || reply?.error !== undefined;

/**
 * Clients that cache what they read, from leaders, followers and proxies and in each mode, while others write those keys.
 * An entry is outdated once a write that began after its read has been acknowledged, and must then go within the bound.
 * When all is quiet, every entry has its key's value.
 */
export function plan({ world, random, sizes, options }) {
  if (random.chance(0.8)) return undefined;
  const keys = [];
  const caches = new Set();
  let tokens = 0;
  let isStopped = false;

  class Cache {
    /** By key: `{ value, outdatedAtMs }`. */
    entries = new Map();
    /** With `REDIRECT` an invalidation may come before the reply that it is about, as it may in Redis. */
    #awaited = new Set();

    constructor(machine) {
      this.machine = machine;
      this.mode = random.pick(['', '', 'OPTIN', options['cluster-proxy'] === 'yes' ? 'OPTOUT' : 'BCAST']);
      this.reader = new PushConnection(world.outside, machine.address);
      this.listener = random.chance(0.25) ? new PushConnection(world.outside, machine.address) : this.reader;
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
      const tracking = ['CLIENT', 'TRACKING', 'ON', ...(this.mode ? [this.mode] : [])];
      if (listener !== reader) {
        const replies = await this.#ask(listener, ['CLIENT ID', 'SUBSCRIBE __redis__:invalidate']);
        if (replies.some(failed)) return this.close();
        tracking.push('REDIRECT', replies[0]);
      }
      const replies = await this.#ask(reader, ['HELLO 3', tracking, random.pick(['READONLY', 'READWRITE'])]);
      if (replies.some(failed)) this.close();
    }

    async read(key) {
      if (this.entries.has(key)) return;
      const commands = random.pick([[['GET', key]], ['MULTI', ['PTTL', key], ['GET', key], 'EXEC']]);
      if (this.mode === 'OPTIN') commands.unshift('CLIENT CACHING YES');
      this.#awaited.add(key);
      await this.#ask(this.reader, commands, (replies) => {
        const reply = replies.at(-1);
        if (!this.#awaited.delete(key) || replies.some(failed)) return;
        this.entries.set(key, { value: Array.isArray(reply) ? reply[1] : reply, outdatedAtMs: Infinity });
      });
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

  async function write(key) {
    const entries = [...caches].flatMap((cache) => cache.entries.get(key) ?? []);
    const reply = await (random.chance(0.2) ? call('DEL', key) : call('SET', key, `c${++tokens}`));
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
      await cache.checkAge();
    }
  }

  const stop = () => {
    isStopped = true;
  };
  return {
    faults: sizes.length > 1 ? [MOVE_FAULTS.moveSlots] : [],
    startClients() {
      // In busy slots, so that they move.
      for (let i = 0; i < 4; i++) keys.push(world.workload.next(true).object.key.replace(/}.*/, `}cached ${i}`));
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
