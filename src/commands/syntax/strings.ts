// Strings, and the bitmaps and HyperLogLogs that are kept in them.

import type { SyntaxLines } from './notation.js';
import { DEADLINE } from './phrases.js';

const COMPARISON = 'IFEQ equal-value | IFNE other-value | IFDEQ equal-digest | IFDNE other-digest';
const GET_BITS = 'GET (encoding offset:int)';

// biome-ignore format: a table
export const stringSyntax: SyntaxLines = {
  'get getdel strlen incr decr digest': 'key',
  'set': `key value [NX | XX | ${COMPARISON}] [GET] [${DEADLINE} | KEEPTTL]`,
  'setnx getset append delifeq': 'key value',
  'setex': 'key seconds:int value',
  'psetex': 'key milliseconds:int value',
  'getex': `key [${DEADLINE} | PERSIST]`,
  'delex': `key [${COMPARISON}]`,
  'mget': 'key...',
  'mset msetnx': '(key value)...',
  'msetex': `numkeys:int (key value)... [NX | XX] [${DEADLINE} | KEEPTTL]`,
  'setrange': 'key offset:int value',
  'getrange substr': 'key start:int end:int',
  'incrby': 'key increment:int',
  'decrby': 'key decrement:int',
  'incrbyfloat': 'key increment:double',
  'increx': `key [BYFLOAT float:double | BYINT integer:int] [SATURATE] [LBOUND lowest] [UBOUND highest] [${DEADLINE} | PERSIST] [ENX]`,
  'lcs': 'key other-key:key@0 [LEN] [IDX] [MINMATCHLEN length:int] [WITHMATCHLEN]',

  'getbit': 'key offset:int',
  'setbit': 'key offset:int bit:int',
  'bitcount': 'key [start:int end:int [BYTE | BIT]]',
  'bitpos': 'key bit:int [start:int [end:int [BYTE | BIT]]]',
  'bitop': '(AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE) destination:key key...',
  'bitfield': `key [${GET_BITS} | [OVERFLOW (WRAP | SAT | FAIL)] (SET (encoding offset:int value:int) | INCRBY (encoding offset:int increment:int))]...`,
  'bitfield_ro': `key [${GET_BITS}]...`,

  'pfadd': 'key [element...]',
  'pfcount': 'key...',
  'pfmerge': 'destination:key [source:key...]',
  'pfdebug': 'subcommand key',
};
