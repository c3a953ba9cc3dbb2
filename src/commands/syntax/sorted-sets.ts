import type { SyntaxLines } from './notation.js';
import { COUNTED_KEYS, LIMIT, SCAN_STEP } from './phrases.js';

const RANGE = `start stop [BYSCORE | BYLEX] [REV] ${LIMIT}`;
const MULTI_POP = `${COUNTED_KEYS} (MIN | MAX) [COUNT count:int]`;
const WEIGHTED_KEYS = `${COUNTED_KEYS} [WEIGHTS weight:double...] [AGGREGATE (SUM | MIN | MAX | COUNT)]`;

// biome-ignore format: a table
export const sortedSetSyntax: SyntaxLines = {
  'zadd': 'key [NX | XX] [GT | LT] [CH] [INCR] (score:double member)...',
  'zincrby': 'key increment:double member',
  'zcard': 'key',
  'zscore': 'key member',
  'zrem zmscore': 'key member...',
  'zrank zrevrank': 'key member [WITHSCORE]',
  'zrandmember': 'key [count:int [WITHSCORES]]',
  'zscan': `key ${SCAN_STEP}`,

  'zrange': `key ${RANGE} [WITHSCORES]`,
  'zrangestore': `destination:key source:key ${RANGE}`,
  'zrevrange': 'key start:int stop:int [WITHSCORES]',
  'zrangebyscore': `key min:double max:double [WITHSCORES] ${LIMIT}`,
  'zrevrangebyscore': `key max:double min:double [WITHSCORES] ${LIMIT}`,
  'zrangebylex': `key min max ${LIMIT}`,
  'zrevrangebylex': `key max min ${LIMIT}`,
  'zcount zremrangebyscore': 'key min:double max:double',
  'zlexcount zremrangebylex': 'key min max',
  'zremrangebyrank': 'key start:int stop:int',

  'zpopmin zpopmax': 'key [count:int]',
  'bzpopmin bzpopmax': 'key... timeout:double',
  'zmpop': MULTI_POP,
  'bzmpop': `timeout:double ${MULTI_POP}`,

  'zunion zinter': `${WEIGHTED_KEYS} [WITHSCORES]`,
  'zunionstore zinterstore': `destination:key ${WEIGHTED_KEYS}`,
  'zdiff': `${COUNTED_KEYS} [WITHSCORES]`,
  'zdiffstore': `destination:key ${COUNTED_KEYS}`,
  'zintercard': `${COUNTED_KEYS} [LIMIT limit:int]`,
};
