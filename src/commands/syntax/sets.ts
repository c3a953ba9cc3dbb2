import type { SyntaxLines } from './notation.js';
import { COUNTED_KEYS, SCAN_STEP } from './phrases.js';

// biome-ignore format: a table
export const setSyntax: SyntaxLines = {
  'scard smembers': 'key',
  'sismember': 'key member',
  'sadd srem smismember': 'key member...',
  'smove': 'source:key destination:key member',
  'spop srandmember': 'key [count:int]',
  'sscan': `key ${SCAN_STEP}`,
  'sunion sinter sdiff': 'key...',
  'sunionstore sinterstore sdiffstore': 'destination:key key...',
  'sintercard': `${COUNTED_KEYS} [LIMIT limit:int]`,
};
