import type { SyntaxLines } from './notation.js';
import { EXPIRY_CONDITION, LIMIT, SCAN_STEP, SLOT_RANGES } from './phrases.js';

const SORT = `key [BY by-pattern:pattern@1] ${LIMIT} [GET get-pattern:pattern@1]... [ASC | DESC] [ALPHA]`;

// biome-ignore format: a table
export const keySyntax: SyntaxLines = {
  'del unlink exists touch': 'key...',
  'type dump persist ttl pttl expiretime pexpiretime': 'key',
  'object|encoding object|freq object|idletime object|refcount': 'key',
  'rename renamenx': 'key new-key:key',
  'copy': 'source:key destination:key [DB database:int] [REPLACE]',
  'move': 'key database:int',
  'keys': 'pattern',
  'scan': `${SCAN_STEP} [TYPE type]`,
  'expire': `key seconds:int ${EXPIRY_CONDITION}`,
  'pexpire': `key milliseconds:int ${EXPIRY_CONDITION}`,
  'expireat': `key unix-seconds:time ${EXPIRY_CONDITION}`,
  'pexpireat': `key unix-milliseconds:time ${EXPIRY_CONDITION}`,
  'sort': `${SORT} [STORE destination:key@2]`,
  'sort_ro': SORT,
  'restore restore-asking': 'key ttl-ms:int payload [REPLACE] [ABSTTL] [IDLETIME seconds:int] [FREQ frequency:int]',
  'migrate': `host port:int (key | "") database:int timeout-ms:int [COPY] [REPLACE] [AUTH password | AUTH2 (username password)] [KEYS key@0... | SLOTS slot:int... | SLOTSRANGE ${SLOT_RANGES}]`,
};
