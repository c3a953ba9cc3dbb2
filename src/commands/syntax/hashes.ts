import type { SyntaxLines } from './notation.js';
import { DEADLINE, EXPIRY_CONDITION, SCAN_STEP } from './phrases.js';

const FIELDS = 'FIELDS (numfields:int field...)';

// biome-ignore format: a table
export const hashSyntax: SyntaxLines = {
  'hlen hkeys hvals hgetall': 'key',
  'hget hstrlen hexists': 'key field',
  'hdel hmget': 'key field...',
  'hset hmset': 'key (field value)...',
  'hsetnx': 'key field value',
  'hincrby': 'key field increment:int',
  'hincrbyfloat': 'key field increment:double',
  'hrandfield': 'key [count:int [WITHVALUES]]',
  'hscan': `key ${SCAN_STEP} [NOVALUES]`,
  'hexpire': `key seconds:int ${EXPIRY_CONDITION} ${FIELDS}`,
  'hpexpire': `key milliseconds:int ${EXPIRY_CONDITION} ${FIELDS}`,
  'hexpireat': `key unix-seconds:time ${EXPIRY_CONDITION} ${FIELDS}`,
  'hpexpireat': `key unix-milliseconds:time ${EXPIRY_CONDITION} ${FIELDS}`,
  'httl hpttl hexpiretime hpexpiretime hpersist hgetdel': `key ${FIELDS}`,
  'hgetex': `key [${DEADLINE} | PERSIST] ${FIELDS}`,
  'hsetex': `key [FNX | FXX] [${DEADLINE} | KEEPTTL] FIELDS (numfields:int (field value)...)`,
};
