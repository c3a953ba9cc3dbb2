// Keys such as applications store. Each is a function of its number, so that two servers get the same data and a check
// can tell what a key must hold. Texts are cut from one long random text, and vary in length around a stated size.
import { createHash } from 'node:crypto';
import type { Request } from './batches.js';

const TEXT_STARTS = 2 ** 20;
const MAX_TEXT_BYTES = 1024;
const RANDOM_TEXT = createHash('shake256', { outputLength: TEXT_STARTS + MAX_TEXT_BYTES })
  .digest('base64url')
  .slice(0, TEXT_STARTS + MAX_TEXT_BYTES);
const MEMBERS_PER_REQUEST = 100;
const FIRST_TIME_MS = 1_700_000_000_000;

/** Looks random, and gives no two 32-bit numbers the same result. */
function scramble(n: number): number {
  const mixed = Math.imul(n ^ (n >>> 16), 0x45d9f3b);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

/** The texts of one key differ from each other. */
export function text(key: number, part: number, bytes: number): string {
  const start = (scramble(key) + 331 * part) % TEXT_STARTS;
  return RANDOM_TEXT.slice(start, start + bytes);
}

/** Within a tenth of `bytes`. */
function textOfAbout(key: number, part: number, bytes: number): string {
  return text(key, part, Math.round(bytes * (0.9 + (scramble(key + 7919 * part) % 201) / 1000)));
}

/** Eight digits. The ids of one key differ from each other. */
const id = (key: number, part: number) => `${10_000_000 + ((scramble(key) + 7_368_787 * part) % 90_000_000)}`;
const timeMs = (key: number, part = 0) => `${FIRST_TIME_MS + 1000 * key + 37 * part}`;
const named = (prefix: string) => (key: number) => `${prefix}:${10_000_000 + key}`;

export interface DataShape {
  readonly size: 'small' | 'medium';
  readonly description: string;
  /** Of each key of a medium shape. */
  readonly members?: number;
  /** The most memory that it should take, as a share of Redis's, if that is not the usual one for its size. */
  readonly targetRatio?: number;
  keyAt(index: number): string;
  requestsFor(index: number): Request[];
}

function small(prefix: string, description: string, fill: (key: string, index: number) => Request[]): DataShape {
  const keyAt = named(prefix);
  return { size: 'small', description, keyAt, requestsFor: (index) => fill(keyAt(index), index) };
}

export function sessionFields(n: number): Record<'user' | 'seen' | 'data', string> {
  return { user: id(n, 0), seen: timeMs(n), data: textOfAbout(n, 0, 100) };
}

export const SESSION = small('sess', 'hash of 3 fields, one of 100 B', (key, n) => {
  const { user, seen, data } = sessionFields(n);
  return [['HSET', key, 'user', user, 'seen', seen, 'data', data]];
});

const texts = (key: number, count: number, bytes: number) =>
  Array.from({ length: count }, (_, part) => textOfAbout(key, part, bytes));

const SMALL_SHAPES = {
  session: SESSION,
  job: small('job', 'hash of 4 fields, one of 300 B', (key, n) => [
    [
      'HSET',
      key,
      'name',
      `send-${text(n, 1, 8)}`,
      'data',
      textOfAbout(n, 0, 300),
      'created',
      timeMs(n),
      'tries',
      `${n % 3}`,
    ],
  ]),
  devices: small('devices', 'sorted set of 2 members of 80 B', (key, n) => [
    ['ZADD', key, timeMs(n, 0), textOfAbout(n, 0, 80), timeMs(n, 1), textOfAbout(n, 1, 80)],
  ]),
  inbox: small('inbox', 'stream of 1 entry, pending in a group', (key, n) => [
    ['XADD', key, `${timeMs(n)}-0`, 'from', id(n, 0), 'text', textOfAbout(n, 0, 60)],
    ['XGROUP', 'CREATE', key, 'workers', '0'],
    ['XREADGROUP', 'GROUP', 'workers', `worker-${n % 16}`, 'STREAMS', key, '>'],
  ]),
  tokens: small('tokens', 'set of 3 members of 100 B', (key, n) => [['SADD', key, ...texts(n, 3, 100)]]),
  recent: small('recent', 'list of 4 members of 150 B', (key, n) => [['RPUSH', key, ...texts(n, 4, 150)]]),
};

export interface MediumType {
  readonly prefix: string;
  readonly description: string;
  readonly add: string;
  readonly membersPerRequest?: number;
  /** The field, member or entry id by which a command finds it. */
  memberAt(key: number, part: number): string;
  wordsFor(member: string, key: number, part: number): string[];
}

export const MEDIUM_TYPES = {
  hash: {
    prefix: 'prefs',
    description: 'fields of 13 B, values of 40 B',
    add: 'HSET',
    memberAt: (key, part) => `item:${id(key, part)}`,
    wordsFor: (field, key, part) => [field, textOfAbout(key, part, 40)],
  },
  set: {
    prefix: 'visitors',
    description: 'members of 36 B',
    add: 'SADD',
    memberAt: (key, part) => text(key, part, 36),
    wordsFor: (member) => [member],
  },
  ids: {
    prefix: 'followers',
    description: 'integers of 8 digits in a set',
    add: 'SADD',
    memberAt: id,
    wordsFor: (member) => [member],
  },
  zset: {
    prefix: 'ranking',
    description: 'members of 20 B',
    add: 'ZADD',
    memberAt: (key, part) => textOfAbout(key, part, 20),
    wordsFor: (member, key, part) => [`${scramble(key + 7919 * part) % 1_000_000}`, member],
  },
  list: {
    prefix: 'feed',
    description: 'members of 100 B',
    add: 'RPUSH',
    memberAt: (key, part) => textOfAbout(key, part, 100),
    wordsFor: (member) => [member],
  },
  stream: {
    prefix: 'events',
    description: 'entries of 2 fields, one of 200 B',
    add: 'XADD',
    membersPerRequest: 1,
    memberAt: (key, part) => `${timeMs(key, part)}-0`,
    wordsFor: (entryId, key, part) => [entryId, 'user', id(key, part), 'payload', textOfAbout(key, part, 200)],
  },
} satisfies Record<string, MediumType>;

export const MEDIUM_SIZES = [200, 2000];

export function mediumShape(type: MediumType, members: number): DataShape {
  const { add, memberAt, wordsFor, membersPerRequest = MEMBERS_PER_REQUEST } = type;
  const keyAt = named(`${type.prefix}:${members}`);
  function requestsFor(index: number): Request[] {
    const key = keyAt(index);
    const requests: string[][] = [];
    for (let part = 0; part < members; part++) {
      if (part % membersPerRequest === 0) requests.push([add, key]);
      const request = requests[requests.length - 1]!;
      for (const word of wordsFor(memberAt(index, part), index, part)) request.push(word);
    }
    return requests;
  }
  return { size: 'medium', description: `${members} ${type.description}`, members, keyAt, requestsFor };
}

export const DATA_SHAPES: Readonly<Record<string, DataShape>> = {
  ...SMALL_SHAPES,
  ...Object.fromEntries(
    Object.entries(MEDIUM_TYPES).flatMap(([name, type]) =>
      MEDIUM_SIZES.map((members) => [`${name}-${members}`, mediumShape(type, members)]),
    ),
  ),
};

const DAY_SECONDS = 86_400;

/** A user's sessions: a field for each device, and each with a deadline of its own. */
function expiringShape(fields: number): DataShape {
  const description = `hash of ${fields} ${fields === 1 ? 'field' : 'fields'} of 15 B with deadlines, values of 40 B`;
  const shape = small('logins', description, (key, n) =>
    Array.from({ length: fields }, (_, part) => {
      const seconds = `${DAY_SECONDS + (scramble(n + part) % DAY_SECONDS)}`;
      return ['HSETEX', key, 'EX', seconds, 'FIELDS', '1', `device:${id(n, part)}`, textOfAbout(n, part, 40)];
    }),
  );
  return { ...shape, targetRatio: 1 };
}

/** Only on request, since they need Redis 8 or Valkey 9 as the baseline. */
export const EXPIRING_SHAPES: Readonly<Record<string, DataShape>> = Object.fromEntries(
  [1, 5, 20].map((fields) => [`expiring-${fields}`, expiringShape(fields)]),
);
