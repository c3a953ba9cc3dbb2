/*
 * What a correct server does with each kind of object that the workload uses. A model has
 *   initial                       the state before any command; states are compared as JSON
 *   read(key)                     the command that shows the whole state
 *   generate(random, key, token)  a command, or a list of them that ends with EXEC; `token` is a text that no other command has
 *   step(state, command)          every allowed outcome, as [next state, reply]
 *   visible(reply)                optional: the part of a reply that `step` foretells
 *   viable(operations)            optional: a test that rules out states early
 *   isAppendOnly                  optional: `viable` holds only while the key is never deleted
 *   isExpiringField               optional: the object is a field with a deadline, so a backup tells only if it is gone
 *   hasSeveralKeys                optional: the object is more than one key
 *   isRead(command)               optional: needed if a read is not known by the name of its command
 *   toWire, fromWire              optional: turn a command into what is sent, and a reply into what is recorded
 *   findUntimely(operations, untilMs)  optional: `{ complaint, operations }` if one that ended by then met a wrong deadline
 */

/** Appends of unique tokens. Every write that ever took effect stays visible, once and in order. */
const log = {
  isAppendOnly: true,
  initial: '',
  read: (key) => ['GET', key],
  generate: (random, key, token) => (random.chance(0.55) ? ['APPEND', key, `${token},`] : ['GET', key]),
  step(state, [name, , text]) {
    return name === 'GET' ? [[state, state || null]] : [[state + text, state.length + text.length]];
  },
  viable(operations) {
    const reads = operations.filter(({ command, outcome }) => command[0] === 'GET' && outcome === 'ok');
    const longest = reads.reduce((best, { reply }) => (reply?.length > best.length ? reply : best), '');
    return (state) => longest.startsWith(state) || state.startsWith(longest);
  },
};

const counter = {
  initial: 0,
  read: (key) => ['GET', key],
  generate: (random, key) => (random.chance(0.6) ? ['INCR', key] : ['GET', key]),
  step: (state, [name]) => (name === 'GET' ? [[state, state ? `${state}` : null]] : [[state + 1, state + 1]]),
};

/** Two keys of one slot, which multi-key commands must change and show together. */
const pair = {
  hasSeveralKeys: true,
  initial: [null, null],
  read: (key) => ['MGET', `${key}0`, `${key}1`],
  generate(random, key, token) {
    const [one, other] = random.chance(0.5) ? [`${key}0`, `${key}1`] : [`${key}1`, `${key}0`];
    return random.pick([
      this.read(key),
      this.read(key),
      ['MSET', one, token, other, token],
      ['SET', one, token, 'GET'],
      ['SETNX', one, token],
      ['GETDEL', one],
      ['RENAME', one, other],
    ]);
  },
  step(state, [name, key, value]) {
    const at = Number(key.at(-1));
    const old = state[at];
    switch (name) {
      case 'MGET':
        return [[state, state]];
      case 'MSET':
        return [[[value, value], 'OK']];
      case 'SET':
        return [[state.with(at, value), old]];
      case 'SETNX':
        return old === null ? [[state.with(at, value), 1]] : [[state, 0]];
      case 'GETDEL':
        return [[state.with(at, null), old]];
      default:
        return old === null ? [[state, { error: 'ERR no such key' }]] : [[[old, old].with(at, null), 'OK']];
    }
  },
};

/** A wall clock counts in whole milliseconds, at both ends of a lease. */
const CLOCK_GRAIN_MS = 2;

/**
 * A lock with an expiry. Once seen gone it stays gone. While the clocks agree, it is also held for as long as was asked,
 * and no longer.
 */
const lease = {
  initial: null,
  read: (key) => ['GET', key],
  generate: (random, key, token) =>
    random.chance(0.35) ? ['SET', key, token, 'NX', 'PX', `${random.integer(1, 400)}`] : ['GET', key],
  step(state, [name, , token]) {
    const lapsed = name === 'GET' ? [null, null] : [token, 'OK'];
    return state === null ? [lapsed] : [[state, name === 'GET' ? state : null], lapsed];
  },
  findUntimely(operations, untilMs) {
    const done = operations.filter(({ outcome, completedMs }) => outcome === 'ok' && completedMs < untilMs);
    for (const grant of done.filter(({ reply }) => reply === 'OK')) {
      const [, , token, , , lifeMs] = grant.command;
      const surelyHeldUntilMs = grant.invokedMs + Number(lifeMs) - CLOCK_GRAIN_MS;
      const surelyGoneFromMs = grant.completedMs + Number(lifeMs) + CLOCK_GRAIN_MS;
      for (const later of done.filter(({ invokedMs }) => invokedMs > grant.completedMs)) {
        const sawItHeld = later.reply === (later.isRead ? token : null);
        if (later.completedMs < surelyHeldUntilMs && !sawItHeld)
          return { complaint: 'expired early', operations: [grant, later] };
        if (later.invokedMs > surelyGoneFromMs && later.reply === token)
          return { complaint: 'outlived its deadline', operations: [grant, later] };
      }
    }
    return undefined;
  },
};

/** Two balances that transactions move money between. One that watches a key may be aborted, and then does nothing. */
const accounts = {
  hasSeveralKeys: true,
  initial: [0, 0],
  read: (key) => ['MGET', `${key}0`, `${key}1`],
  generate(random, key) {
    const amount = `${random.integer(1, 99)}`;
    const transfer = [['MULTI'], ['DECRBY', `${key}0`, amount], ['INCRBY', `${key}1`, amount], ['EXEC']];
    return random.pick([this.read(key), transfer, [['WATCH', `${key}0`], ...transfer]]);
  },
  step(state, command) {
    if (command[0] === 'MGET') return [[state, state.map((balance) => (balance ? `${balance}` : null))]];
    const amount = Number(command.at(-2)[2]);
    const after = [state[0] - amount, state[1] + amount];
    return command[0][0] === 'WATCH'
      ? [
          [after, after],
          [state, null],
        ]
      : [[after, after]];
  },
};

const BLOCK_SECONDS = '0.05';

/** A job queue, whose workers wait for jobs. A pop that times out saw it empty at some instant. */
const queue = {
  initial: [],
  read: (key) => ['LRANGE', key, '0', '-1'],
  generate(random, key, token) {
    return random.pick([
      this.read(key),
      ['RPUSH', key, token],
      ['RPUSH', key, token],
      ['BLPOP', key, BLOCK_SECONDS],
      ['LPOP', key],
    ]);
  },
  step(state, [name, key, token]) {
    if (name === 'LRANGE') return [[state, state]];
    if (name === 'RPUSH') return [[[...state, token], state.length + 1]];
    if (state.length === 0) return [[state, null]];
    return [[state.slice(1), name === 'BLPOP' ? [key, state[0]] : state[0]]];
  },
};

/** A set from which the leader pops by chance, and every replica must lose the same member. */
const bag = {
  initial: [],
  read: (key) => ['SORT_RO', key, 'ALPHA'],
  generate(random, key, token) {
    return random.pick([this.read(key), ['SADD', key, token], ['SADD', key, token], ['SPOP', key]]);
  },
  step(state, [name, , token]) {
    if (name === 'SORT_RO') return [[state, state]];
    if (name === 'SADD') return [[[...state, token].sort(), 1]];
    return state.length === 0 ? [[state, null]] : state.map((member, i) => [state.toSpliced(i, 1), member]);
  },
};

/** A sorted set as a priority queue. All scores are equal, so members sort by name. */
const ranking = {
  initial: [],
  read: (key) => ['ZRANGE', key, '0', '-1'],
  generate(random, key, token) {
    return random.pick([
      this.read(key),
      ['ZADD', key, '1', token],
      ['ZADD', key, '1', token],
      ['BZPOPMAX', key, BLOCK_SECONDS],
    ]);
  },
  step(state, [name, key, , token]) {
    if (name === 'ZRANGE') return [[state, state]];
    if (name === 'ZADD') return [[[...state, token].sort(), 1]];
    return [[state.slice(0, -1), state.length === 0 ? null : [key, state.at(-1), '1']]];
  },
};

const record = {
  initial: [null, null, null],
  read: (key) => ['HMGET', key, '0', '1', '2'],
  generate(random, key, token) {
    const field = `${random.integer(0, 2)}`;
    return random.pick([this.read(key), ['HSET', key, field, token], ['HDEL', key, field]]);
  },
  step(state, [name, , field, token]) {
    if (name === 'HMGET') return [[state, state]];
    const existed = state[field] !== null;
    return [[state.with(field, token ?? null), Number(name === 'HSET' ? !existed : existed)]];
  },
};

const SCRIPTS = {
  read: 'return redis.call("mget", KEYS[1], KEYS[1] .. "copy")',
  write: 'local n = redis.call("incrby", KEYS[1], ARGV[1]) redis.call("set", KEYS[1] .. "copy", n) return n',
  endless: 'redis.call("incr", KEYS[1]) redis.call("del", KEYS[1] .. "copy") while true do end',
};

/** A counter that scripts keep equal to an undeclared key. One that is stopped must leave no trace. */
const scripted = {
  hasSeveralKeys: true,
  initial: 0,
  read: (key) => ['EVAL_RO', SCRIPTS.read, '1', key],
  generate(random, key) {
    if (random.chance(0.004)) return ['EVAL', SCRIPTS.endless, '1', key];
    return random.chance(0.5) ? this.read(key) : ['EVAL', SCRIPTS.write, '1', key, `${random.integer(1, 99)}`];
  },
  step(state, [, code, , , amount]) {
    if (code === SCRIPTS.read) return [[state, Array(2).fill(state ? `${state}` : null)]];
    return code === SCRIPTS.write ? [[state + Number(amount), state + Number(amount)]] : [];
  },
};

const BLOCK_MS = '50';

/**
 * A stream whose ids come from clocks that jump. No id is foretold, but a stream is sorted by id, so one that fell
 * would show as an entry out of its place.
 */
const journal = {
  initial: [],
  read: (key) => ['XRANGE', key, '-', '+'],
  generate(random, key, token) {
    const add = (...trim) => ['XADD', key, ...trim, '*', 'f', token];
    return random.pick([this.read(key), add(), add(), add('MAXLEN', '6')]);
  },
  visible(reply) {
    if (Array.isArray(reply)) return reply.map(([, [, token]]) => token);
    return /^\d+-\d+$/.test(reply) ? 'id' : reply;
  },
  step(state, command) {
    if (command[0] === 'XRANGE') return [[state, state]];
    return [[[...state, command.at(-1)].slice(command[2] === 'MAXLEN' ? -6 : 0), 'id']];
  },
  viable(operations) {
    const adds = operations.filter(({ command, outcome }) => command[0] === 'XADD' && outcome === 'ok');
    const ids = new Map(adds.map(({ command, reply }) => [command.at(-1), `${reply}`.split('-').map(Number)]));
    return (state) => {
      const known = state.filter((token) => ids.has(token)).map((token) => ids.get(token));
      return known.slice(1).every(([ms, sequence], i) => (ms - known[i][0] || sequence - known[i][1]) > 0);
    };
  },
};

/**
 * A stream with a consumer group. Entry `n` has the id `1-n`. `pending` has the consumer of each entry that was
 * delivered, or null once it is acknowledged, and is itself null until the group exists.
 */
const jobs = {
  initial: { tokens: [], pending: null },
  read: (key) => ['XRANGE', key, '-', '+'],
  generate(random, key, token) {
    const consumer = random.pick(['a', 'b']);
    const id = `1-${random.integer(0, 5)}`;
    return random.pick([
      this.read(key),
      ['XADD', key, '1-*', 'f', token],
      ['XADD', key, '1-*', 'f', token],
      ['XREAD', 'COUNT', '1', 'BLOCK', BLOCK_MS, 'STREAMS', key, id],
      ['XGROUP', 'CREATE', key, 'g', '0', 'MKSTREAM'],
      ['XREADGROUP', 'GROUP', 'g', consumer, 'COUNT', '1', 'BLOCK', BLOCK_MS, 'STREAMS', key, '>'],
      ['XREADGROUP', 'GROUP', 'g', consumer, 'COUNT', '1', 'BLOCK', BLOCK_MS, 'STREAMS', key, '>'],
      ['XREADGROUP', 'GROUP', 'g', consumer, 'STREAMS', key, '0'],
      ['XACK', key, 'g', id],
      ['XCLAIM', key, 'g', consumer, '0', id, 'JUSTID'],
    ]);
  },
  visible(reply) {
    // A reader that was blocked when its stream was flushed or evicted has lost its group too.
    if (reply?.error === 'UNBLOCKED the stream key no longer exists') return 'NOGROUP';
    return /^(NOGROUP|BUSYGROUP) /.exec(reply?.error)?.[1] ?? reply;
  },
  step(state, command) {
    const { tokens, pending } = state;
    const entries = tokens.map((token, n) => [`1-${n}`, ['f', token]]);
    const [name] = command;
    const [key, last] = command.slice(-2);
    const n = Number(command.find((word) => /^1-\d/.test(word))?.slice(2));
    const withPending = (next, reply) => [[{ tokens, pending: next }, reply]];
    if (name === 'XRANGE') return [[state, entries]];
    if (name === 'XADD') return [[{ tokens: [...tokens, last], pending }, `1-${tokens.length}`]];
    if (name === 'XREAD') return [[state, entries[n + 1] ? [[key, [entries[n + 1]]]] : null]];
    if (name === 'XGROUP') return pending ? [[state, 'BUSYGROUP']] : withPending([], 'OK');
    if (name === 'XACK') return pending?.[n] ? withPending(pending.with(n, null), 1) : [[state, 0]];
    if (!pending) return [[state, 'NOGROUP']];
    const consumer = command[3];
    if (name === 'XCLAIM') return pending[n] ? withPending(pending.with(n, consumer), [`1-${n}`]) : [[state, []]];
    if (last === '0') return [[state, [[key, entries.filter((_, i) => pending[i] === consumer)]]]];
    const next = entries[pending.length];
    return next ? withPending([...pending, consumer], [[key, [next]]]) : [[state, null]];
  },
};

export const MODELS = { scripted, log, counter, pair, lease, accounts, queue, bag, ranking, record, journal, jobs };
