import { keySlot } from '#shardgroups/slots.js';
import { formatHistory, isLinearizable, shrink } from './linearizability.js';
import { MODELS } from './models.js';

/** An object is left for a new one at either count, which keeps each search small. */
const MAX_OPERATIONS = 80;
const MAX_UNKNOWN_WRITES = 3;

/** The objects that clients work on, and the history of each. */
export class Workload {
  objects = [];
  counts = { ok: 0, failed: 0, unknown: 0 };
  #active;
  #random;
  #models;
  #tokens = 0;

  constructor(random, activeObjects, models = Object.keys(MODELS)) {
    this.#random = random;
    this.#models = models;
    this.#active = Array.from({ length: activeObjects }, () => this.#create());
  }

  /** A new operation, not yet sent, on one of the active objects. */
  next(mustRead = false) {
    const place = this.#random.integer(0, this.#active.length - 1);
    const { sent, unknownWrites } = this.#active[place];
    if (sent >= MAX_OPERATIONS || unknownWrites >= MAX_UNKNOWN_WRITES) this.#active[place] = this.#create();
    const object = this.#active[place];
    if (mustRead) return this.read(object);
    object.sent++;
    return this.#operation(object, object.model.generate(this.#random, object.key, `t${++this.#tokens}`));
  }

  /** The slot of one of the active objects. */
  busySlot(random) {
    const { key } = random.pick(this.#active);
    return keySlot(Buffer.from(key), 0, key.length);
  }

  read(object) {
    return this.#operation(object, object.model.read(object.key));
  }

  record(operation) {
    const { object, outcome, isRead } = operation;
    this.counts[outcome]++;
    if (outcome === 'unknown' && !isRead) object.unknownWrites++;
    // A failed read says nothing. A failed write is kept, to be shown if its value turns up.
    if (outcome === 'ok' || !isRead) object.operations.push(operation);
  }

  /** Describes the first object whose history is not linearizable, by the smallest part that shows it. */
  findViolation() {
    for (const { name, key, model, operations } of this.objects) {
      if (isLinearizable(model, operations)) continue;
      return `the history of the ${name} ${key} is not linearizable:\n${formatHistory(shrink(model, operations))}`;
    }
    return undefined;
  }

  #operation(object, command) {
    return { object, command, isRead: command[0] === object.model.read(object.key)[0] };
  }

  #create() {
    const name = this.#random.pick(this.#models);
    const key = `{${this.objects.length}.${this.#random.integer(0, 9999)}}${name}`;
    const object = { name, key, model: MODELS[name], operations: [], sent: 0, unknownWrites: 0 };
    this.objects.push(object);
    return object;
  }
}
