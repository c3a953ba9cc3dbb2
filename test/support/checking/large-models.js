// Models, as `models.js` describes them, of values that are too large for the arena. Their states stay small.
import { MODELS } from './models.js';

const TOKEN = /^t\d+$/;

/** The same model with each token blown up to `bytes` on the wire. One that comes back damaged matches no state. */
function padded(model, bytes) {
  const expand = (token) => `${token}.`.padEnd(bytes, token);
  const contract = (reply) => {
    if (Array.isArray(reply)) return reply.map(contract);
    if (typeof reply !== 'string' || reply.length !== bytes) return reply;
    const token = reply.slice(0, reply.indexOf('.'));
    return reply === expand(token) ? token : `${token}, damaged`;
  };
  return {
    ...model,
    toWire: (command) => command.map((word) => (TOKEN.test(word) ? expand(word) : word)),
    fromWire: contract,
  };
}

/** Two long strings, with a counter at each of these bytes. They are edited in place, and copied onto each other. */
function sparseStrings(offsets) {
  const cells = offsets.map((offset) => `${8 * offset}`);
  const show = (key) => ['BITFIELD_RO', key, ...cells.flatMap((cell) => ['GET', 'u32', cell])];
  const zeros = cells.map(() => 0);
  return {
    hasSeveralKeys: true,
    initial: [null, null],
    read: (key) => [['MULTI'], show(`${key}0`), show(`${key}1`), ['EXEC']],
    isRead: ([name]) => Array.isArray(name),
    generate(random, key) {
      const [one, other] = random.chance(0.5) ? [`${key}0`, `${key}1`] : [`${key}1`, `${key}0`];
      if (random.chance(0.25)) return ['COPY', one, other, 'REPLACE'];
      return random.chance(0.4)
        ? this.read(key)
        : ['BITFIELD', one, 'INCRBY', 'u32', random.pick(cells), `${random.integer(1, 99)}`];
    },
    step(state, [name, key, , , cell, amount]) {
      if (Array.isArray(name)) return [[state, state.map((counters) => counters ?? zeros)]];
      const at = Number(key.at(-1));
      if (name === 'COPY') return state[at] ? [[[state[at], state[at]], 1]] : [[state, 0]];
      const place = cells.indexOf(cell);
      const counters = state[at] ?? zeros;
      const sum = counters[place] + Number(amount);
      return [[state.with(at, counters.with(place, sum)), [sum]]];
    },
  };
}

/** More than one page of a dictionary holds. */
const BULK_FIELDS = Array.from({ length: 400 }, (_, i) => `f${i}`);

/** A hash with two counters, whose pages split and merge as hundreds of other fields come and go. */
const wideHash = {
  initial: { counters: [0, 0], isFilled: false },
  read: (key) => ['HMGET', key, '0', '1', BULK_FIELDS[0], BULK_FIELDS.at(-1)],
  generate(random, key) {
    if (random.chance(0.1)) return ['HSET', key, ...BULK_FIELDS.flatMap((field) => [field, 'x'])];
    if (random.chance(0.05)) return ['HDEL', key, ...BULK_FIELDS];
    return random.chance(0.4) ? this.read(key) : ['HINCRBY', key, `${random.integer(0, 1)}`, '1'];
  },
  step(state, [name, , field]) {
    const { counters, isFilled } = state;
    if (name === 'HMGET')
      return [[state, [...counters.map((n) => (n ? `${n}` : null)), ...Array(2).fill(isFilled ? 'x' : null)]]];
    if (name === 'HINCRBY')
      return [[{ counters: counters.with(field, counters[field] + 1), isFilled }, counters[field] + 1]];
    const fills = name === 'HSET';
    return [[{ counters, isFilled: fills }, fills === isFilled ? 0 : BULK_FIELDS.length]];
  },
};

export const LARGE_MODELS = {
  longPair: padded(MODELS.pair, 17_000),
  pagedQueue: padded(MODELS.queue, 3000),
  pagedBag: padded(MODELS.bag, 6000),
  pagedRanking: padded(MODELS.ranking, 500),
  pagedRecord: padded(MODELS.record, 5000),
  pagedJournal: padded(MODELS.journal, 2500),
  sparseStrings: sparseStrings([0, 9000, 17_000]),
  piecedStrings: sparseStrings([0, 17_000, 65_534]),
  wideHash,
};
