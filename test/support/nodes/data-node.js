import { defaultSettings } from '#config/lookup.js';
import { dataCommands } from '#src/commands/data-commands.js';
import { EffectReader, EffectWriter } from '#src/commands/effects.js';
import { Executor } from '#src/commands/executor.js';
import { helpCommands } from '#src/commands/help.js';
import { introspectionCommands } from '#src/commands/introspection.js';
import { CommandTable } from '#src/commands/table.js';
import { DataLimits } from '#src/keyspace/data-limits.js';
import { Keyspace } from '#src/keyspace/keyspace.js';
import { Argv } from '#src/protocol/argv.js';
import { CommandError } from '#src/protocol/errors.js';
import { ReplyWriter } from '#src/protocol/reply-writer.js';

const FREEZES_AT_ONCE = { recentValueBytes: 0, busyValueHeapBytes: 8000 };

/** The data commands that the reference Redis lacks. Every other must be described and refused exactly as it is there. */
const NOT_IN_REFERENCE = ['delifeq'];

const tableOf = (defined) => new CommandTable([...defined, ...helpCommands(defined)]);
export const commands = tableOf([...dataCommands, ...introspectionCommands]);
export const referenceCommands = tableOf(
  [...dataCommands, ...introspectionCommands].filter(({ name }) => !NOT_IN_REFERENCE.includes(name)),
);

export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    return (Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) >>> 0) / 2 ** 32;
  };
}

/** Reads one reply from latin1 text: `{ type, value, end }`, or undefined if it is incomplete. */
export function parseReply(text, start = 0) {
  const lineEnd = text.indexOf('\r\n', start);
  if (lineEnd < 0) return undefined;
  const type = text[start];
  const line = text.slice(start + 1, lineEnd);
  let end = lineEnd + 2;
  if (type === '_' || ('$*'.includes(type) && line === '-1')) return { type, value: null, end };
  if ('$='.includes(type)) {
    const valueEnd = end + Number(line);
    return valueEnd + 2 > text.length ? undefined : { type, value: text.slice(end, valueEnd), end: valueEnd + 2 };
  }
  if (!'*~%>'.includes(type)) return { type, value: line, end };
  const value = [];
  while (value.length < Number(line) * (type === '%' ? 2 : 1)) {
    const element = parseReply(text, end);
    if (!element) return undefined;
    value.push(element);
    end = element.end;
  }
  return { type, value, end };
}

/** A reply as plain data. An error keeps its `-`. */
export function plain({ type, value }) {
  if (Array.isArray(value)) return value.map(plain);
  if (type === ':') return Number.isSafeInteger(Number(value)) ? Number(value) : BigInt(value);
  return type === '-' ? `-${value}` : value;
}

/** A keyspace with its executor, a clock that tests set, and the log of its effects. */
export class DataNode {
  commands = commands;

  nowMs = 1_700_000_000_000;
  /** What `SELECT` would set. */
  database = 0;
  log = [];
  stats = { keyspaceHits: 0, keyspaceMisses: 0, expiredKeys: 0, expiredFields: 0, evictedKeys: 0 };
  spareMemory = { bytes: Infinity, heapBytes: Infinity };
  reply = new ReplyWriter();
  #effects = new EffectWriter();

  /** Unless it is told otherwise, it freezes every value that it can. `memory` stands for its machine. */
  constructor({ seed = 1, thawLimits = FREEZES_AT_ONCE, memory, ...settings } = {}) {
    this.settings = { ...defaultSettings(), ...settings };
    this.memory = memory;
    this.keyspace = new Keyspace(seededRandom(seed), thawLimits);
    const limits = memory && new DataLimits(this.settings, memory, () => this.spareMemory);
    this.executor = new Executor(this.keyspace, this.settings, this.stats, undefined, limits);
  }

  /** Runs a command as the leader, or as a follower, and returns the reply's bytes as latin1. */
  send(args, asFollower = false) {
    const argv = Argv.of(args.map((arg) => (Buffer.isBuffer(arg) ? arg : String(arg))));
    try {
      const command = this.commands.resolve(argv);
      this.executor.select(this.database);
      if (command.kind === 'node') command.run({ argv, reply: this.reply, commands: this.commands });
      else if (asFollower) this.executor.read(command, argv, this.reply, this.nowMs);
      else this.executor.lead(command, argv, this.reply, this.nowMs, this.#effects);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      this.reply.error(error.message);
    }
    this.#commit();
    return this.reply.take().toString('latin1');
  }

  run(...args) {
    return plain(parseReply(this.send(args)));
  }

  read(...args) {
    return plain(parseReply(this.send(args, true)));
  }

  sweep() {
    const more = this.executor.sweep(this.nowMs, this.#effects);
    this.#commit();
    return more;
  }

  /** Empties the log, and returns its effects as lines of words, each behind its database if that is not 0. */
  takeEffects() {
    const lines = [];
    for (const payload of this.log.splice(0)) {
      const reader = new EffectReader(payload);
      for (let argv = reader.next(); argv; argv = reader.next()) {
        const words = Array.from({ length: argv.count }, (_, i) => argv.text(i));
        lines.push([...(reader.database === 0 ? [] : [`@${reader.database}`]), ...words].join(' '));
      }
    }
    return lines;
  }

  /** Another node that has replayed this one's log. */
  replica(settings) {
    const replica = new DataNode({ seed: 2, ...settings });
    for (const payload of this.log) replica.executor.replay(payload);
    return replica;
  }

  #commit() {
    if (this.#effects.length > 0) this.log.push(this.#effects.take(this.nowMs));
  }
}

export function drain(cursor, maxBytes = 4096) {
  const chunks = [];
  for (let chunk = cursor.next(maxBytes); chunk; chunk = cursor.next(maxBytes)) chunks.push(chunk);
  return chunks;
}

/** A node that has loaded these chunks. */
export function restored(chunks) {
  const node = new DataNode({ seed: 3 });
  for (const chunk of chunks) node.keyspace.loadChunk(chunk);
  node.keyspace.finishLoad();
  return node;
}

/** A node, and the events that it has told of, each as its class, name and key. */
export function listenedTo(settings) {
  const node = new DataNode(settings);
  const events = [];
  node.executor.listener = {
    onEvent: (eventClass, event, { key, keyStart, keyEnd }) =>
      events.push(`${eventClass} ${event} ${key.toString('latin1', keyStart, keyEnd)}`),
  };
  return { node, events };
}
