import { slotOf } from '../generators/keys.js';
import { formatHistory, isLinearizable, shrink } from './linearizability.js';
import { MODELS } from './models.js';

/** An object is left for a new one at either count, which keeps each search small. */
const MAX_OPERATIONS = 80;
const MAX_UNKNOWN_WRITES = 3;

function operationOn(object, command) {
  const [readName] = object.model.read(object.key);
  return { object, command, isRead: object.model.isRead?.(command) ?? command[0] === readName };
}

/** A fixed number of objects that are being worked on. It is all that a `RecordingClient` needs of a workload. */
class Pool {
  #create;
  #random;
  #tokens = 0;

  constructor(random, count, create, record) {
    this.#random = random;
    this.#create = create;
    this.record = record;
    this.active = Array.from({ length: count }, create);
  }

  /** A new operation, not yet sent, on one of the active objects. */
  next(mustRead = false) {
    const place = this.#random.integer(0, this.active.length - 1);
    const { sent, unknownWrites } = this.active[place];
    if (sent >= MAX_OPERATIONS || unknownWrites >= MAX_UNKNOWN_WRITES) this.active[place] = this.#create();
    const object = this.active[place];
    if (mustRead) return operationOn(object, object.model.read(object.key));
    object.sent++;
    return operationOn(object, object.model.generate(this.#random, object.key, `t${++this.#tokens}`));
  }
}

/** The objects that clients work on, and the history of each. An object has `name`, `database`, `key`, `slot` and `operations`. */
export class Workload {
  objects = [];
  counts = { ok: 0, failed: 0, unknown: 0 };
  /** Until this time all clocks agree and nothing but its deadline ends a lease, so expiry is checked to the ms. */
  exactExpiryUntilMs = Number.NEGATIVE_INFINITY;
  #main;
  #random;
  #reservedSlots = new Set();

  constructor(random, activeObjects, models = MODELS) {
    this.#random = random;
    this.#main = this.#pool(activeObjects, models, () => this.#drawTag());
  }

  next(mustRead) {
    return this.#main.next(mustRead);
  }

  /** The slot of one of the active objects, those of `addPool` aside. */
  busySlot(random) {
    return random.pick(this.#main.active).slot;
  }

  /** More objects, all in one slot that no other object is ever in. The pool has that `slot`, and its hash `tag`. */
  addPool(count, models) {
    let tag;
    do tag = this.#drawTag();
    while (this.objects.some(({ slot }) => slot === slotOf(tag)));
    this.#reservedSlots.add(slotOf(tag));
    const pool = this.#pool(count, models, () => `${tag}${this.objects.length}`);
    return Object.assign(pool, { tag, slot: slotOf(tag) });
  }

  /** More objects, each in one of these databases and in a busy slot. If it can, it has the key of an active object. */
  addNamesakes(count, databases) {
    const create = () => {
      const { name, key, model } = this.#random.pick(this.#main.active);
      const database = this.#random.pick(databases);
      const isTaken = this.objects.some((other) => other.key === key && other.database === database);
      return this.#add(name, model, isTaken ? key.replace('}', `}${this.objects.length}`) : key, database);
    };
    return new Pool(this.#random, count, create, (operation) => this.record(operation));
  }

  read(object) {
    return operationOn(object, object.model.read(object.key));
  }

  /** Takes an operation as `linearizability.js` describes it, with its `object`. */
  record(operation) {
    const { object, outcome, isRead } = operation;
    this.counts[outcome]++;
    if (outcome === 'unknown' && !isRead) object.unknownWrites++;
    // A failed read says nothing. A failed write is kept, to be shown if its value turns up.
    if (outcome === 'ok' || !isRead) object.operations.push(operation);
  }

  /** For a loss that the guarantees allow: the objects that match are not checked, and clients go on with new ones. */
  writeOff(matches) {
    for (const object of this.objects.filter(matches))
      Object.assign(object, { isWrittenOff: true, sent: Number.POSITIVE_INFINITY });
  }

  /** Describes the first object whose history is wrong, by the smallest part that shows it. */
  findViolation() {
    for (const { name, database, key, model, operations, isWrittenOff } of this.objects) {
      if (isWrittenOff) continue;
      if (!isLinearizable(model, operations))
        return `the history of the ${name} ${key} in database ${database} is not linearizable:\n${formatHistory(shrink(model, operations))}`;
      const untimely = model.findUntimely?.(operations, this.exactExpiryUntilMs);
      if (untimely) return `the ${name} ${key} ${untimely.complaint}:\n${formatHistory(untimely.operations)}`;
    }
    return undefined;
  }

  #add(name, model, key, database) {
    const object = { name, database, key, slot: slotOf(key), model, operations: [], sent: 0, unknownWrites: 0 };
    this.objects.push(object);
    return object;
  }

  #drawTag() {
    const tag = `{${this.objects.length}.${this.#random.integer(0, 9999)}}`;
    return this.#reservedSlots.has(slotOf(tag)) ? this.#drawTag() : tag;
  }

  #pool(count, models, nextPrefix) {
    const create = () => {
      const [name, model] = this.#random.pick(Object.entries(models));
      return this.#add(name, model, `${nextPrefix()}${name}`, 0);
    };
    return new Pool(this.#random, count, create, (operation) => this.record(operation));
  }
}
