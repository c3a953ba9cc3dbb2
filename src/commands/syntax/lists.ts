import type { SyntaxLines } from './notation.js';
import { COUNTED_KEYS } from './phrases.js';

const MOVE = 'source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT)';
const MULTI_POP = `${COUNTED_KEYS} (LEFT | RIGHT) [COUNT count:int]`;

// biome-ignore format: a table
export const listSyntax: SyntaxLines = {
  'lpush lpushx rpush rpushx': 'key element...',
  'lpop rpop': 'key [count:int]',
  'blpop brpop': 'key... timeout:double',
  'lmpop': MULTI_POP,
  'blmpop': `timeout:double ${MULTI_POP}`,
  'lmove': MOVE,
  'blmove': `${MOVE} timeout:double`,
  'rpoplpush': 'source:key destination:key',
  'brpoplpush': 'source:key destination:key timeout:double',
  'llen': 'key',
  'lindex': 'key index:int',
  'lrange ltrim': 'key start:int stop:int',
  'lpos': 'key element [RANK rank:int] [COUNT count:int] [MAXLEN length:int]',
  'lset': 'key index:int element',
  'linsert': 'key (BEFORE | AFTER) pivot element',
  'lrem': 'key count:int element',
};
