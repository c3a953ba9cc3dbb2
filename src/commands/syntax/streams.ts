import type { SyntaxLines } from './notation.js';

const REFERENCES = '[KEEPREF | DELREF | ACKED]';
const TRIM = '(MAXLEN | MINID) [= | ~] threshold [LIMIT count:int]';
const IDS = 'IDS (numids:int id...)';
const WAIT = '[COUNT count:int] [BLOCK milliseconds:int]';
const STREAMS = 'STREAMS (key... id...)';

// biome-ignore format: a table
export const streamSyntax: SyntaxLines = {
  'xadd': `key [NOMKSTREAM] ${REFERENCES} [IDMPAUTO producer-id | IDMP (producer-id message-id)] [${TRIM}] (* | id) (field value)...`,
  'xtrim': `key (${TRIM} ${REFERENCES})`,
  'xdel': 'key id...',
  'xdelex': `key ${REFERENCES} ${IDS}`,
  'xsetid': 'key last-id [ENTRIESADDED entries-added:int] [MAXDELETEDID max-deleted-id]',
  'xcfgset': 'key [IDMP-DURATION seconds:int] [IDMP-MAXSIZE count:int]',
  'xidmprecord': 'key producer-id message-id id',
  'xlen xinfo|groups': 'key',
  'xrange': 'key start end [COUNT count:int]',
  'xrevrange': 'key end start [COUNT count:int]',
  'xread': `${WAIT} ${STREAMS}`,
  'xinfo|stream': 'key [FULL [COUNT count:int]]',

  'xgroup|create': 'key group (id | $) [MKSTREAM] [ENTRIESREAD entries-read:int]',
  'xgroup|setid': 'key group (id | $) [ENTRIESREAD entries-read:int]',
  'xgroup|destroy xinfo|consumers': 'key group',
  'xgroup|createconsumer xgroup|delconsumer': 'key group consumer',
  'xreadgroup': `GROUP (group consumer) ${WAIT} [CLAIM min-idle-ms:int] [NOACK] ${STREAMS}`,
  'xack': 'key group id...',
  'xackdel': `key group ${REFERENCES} ${IDS}`,
  'xnack': `key group (SILENT | FAIL | FATAL) ${IDS} [RETRYCOUNT count:int] [FORCE]`,
  'xpending': 'key group [[IDLE min-idle-ms:int] start end count:int [consumer]]',
  'xclaim': 'key group consumer min-idle-ms id... [IDLE milliseconds:int] [TIME unix-milliseconds:time] [RETRYCOUNT count:int] [FORCE] [JUSTID] [LASTID last-id]',
  'xautoclaim': 'key group consumer min-idle-ms start [COUNT count:int] [JUSTID]',
};
