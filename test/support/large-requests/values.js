// The large values that the walk's requests work on. Each has an original, from which it is copied back after a write.
const BATCH = 4096;

export const TYPES = ['string', 'list', 'hash', 'expiring', 'set', 'zset', 'stream'];

/** All keys are in one slot. */
export const keyOf = (name) => `{k}${name}`;

const ADDING = {
  list: (key, members) => [['RPUSH', key, ...members.map(([member]) => member)]],
  hash: (key, members) => [['HSET', key, ...members.flatMap(([member]) => [member, member])]],
  expiring: (key, members) => [
    ['HSETEX', key, 'EX', '100000', 'FIELDS', `${members.length}`, ...members.flatMap(([member]) => [member, member])],
  ],
  set: (key, members) => [['SADD', key, ...members.map(([member]) => member)]],
  zset: (key, members) => [['ZADD', key, ...members.flatMap(([member, n]) => [`${n}`, member])]],
  stream: (key, members) => members.map(([member, n]) => ['XADD', key, `${n}-1`, 'field', member]),
};

/** Batches of commands that make the original of a type: of many members, or with `isWide` of one huge member. */
export function* making(type, isWide, { members, hugeBytes }) {
  const key = keyOf(`original-${type}`);
  yield [['DEL', key]];
  if (type === 'string') {
    yield [['SETRANGE', key, `${hugeBytes - 1}`, 'x']];
    return;
  }
  if (isWide) yield ADDING[type](key, [[Buffer.alloc(hugeBytes, 'a'), 1]]);
  const last = isWide ? 2 : members;
  for (let first = isWide ? 2 : 1; first <= last; first += BATCH) {
    const numbers = Array.from({ length: Math.min(BATCH, last + 1 - first) }, (_, i) => first + i);
    const batch = numbers.map((n) => [`m${isWide ? 1 : n}`, n]);
    yield ADDING[type](key, batch);
  }
  if (type !== 'stream') return;
  yield [
    ['XGROUP', 'CREATE', key, 'fresh', '0'],
    ['XGROUP', 'CREATE', key, 'group', '0'],
    ['XREADGROUP', 'GROUP', 'group', 'consumer', 'STREAMS', key, '>'],
  ];
}

export const restoring = (type) => ['COPY', keyOf(`original-${type}`), keyOf(type), 'REPLACE'];
