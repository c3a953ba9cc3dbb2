import type { SyntaxLines } from './notation.js';
import { FLUSH_MODE } from './phrases.js';

// biome-ignore format: a table
export const serverSyntax: SyntaxLines = {
  'info': '[section...]',
  'flushall flushdb': FLUSH_MODE,
  'swapdb': 'database:int other-database:int',
  'bgsave': '[SCHEDULE]',
  'commitaof': '[database:int]',
  'shutdown': '[NOSAVE | SAVE] [NOW] [FORCE]',
  'replicaof slaveof': '(host port:int | NO ONE)',
  'failover': '[TO (host port:int)] [TIMEOUT milliseconds:int]',
  'lolwut': '[VERSION version:int] [columns:int [rows:int]]',
  'module|load': 'path [argument...]',
  'module|loadex': 'path [CONFIG (name value)]... [ARGS argument...]',
  'module|unload': 'name',
  'config|get': 'option...',
  'config|set': '(option value)...',

  'command|info command|docs latency|histogram': '[command...]',
  'command|list': '[FILTERBY (MODULE module | ACLCAT category | PATTERN pattern)]',
  'command|getkeys command|getkeysandflags': 'command [argument...]',

  'acl|setuser': 'username [rule...]',
  'acl|getuser': 'username',
  'acl|deluser': 'username...',
  'acl|dryrun': 'username command [argument...]',
  'acl|cat': '[category]',
  'acl|genpass': '[bits:int]',
  'acl|log': '[count:int | RESET]',

  'slowlog|get': '[count:int]',
  'latency|history latency|graph': 'event',
  'latency|reset': '[event...]',
  'hotkeys|start': 'METRICS (metric-count:int [CPU] [NET]) [COUNT keys:int] [DURATION seconds:int] [SAMPLE ratio:int] [SLOTS (slot-count:int slot:int...)]',
  'memory|usage': 'key [SAMPLES count:int]',
  'debug|digest-value': '[key...]',
};
