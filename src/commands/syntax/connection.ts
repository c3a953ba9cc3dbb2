// A connection, its transactions and its subscriptions.

import type { SyntaxLines } from './notation.js';

// biome-ignore format: a table
export const connectionSyntax: SyntaxLines = {
  'ping': '[message]',
  'echo': 'message',
  'hello': '[protocol:int [AUTH (username password)] [SETNAME name]]',
  'auth': '[username] password',
  'select': 'database:int',
  'watch': 'key...',
  'once': 'token [command [argument...]]',
  'wait': 'replicas:int timeout-ms:int',
  'waitaof': 'local:int replicas:int timeout-ms:int',

  'client|setname': 'name',
  'client|setinfo': '(LIB-NAME name | LIB-VER version)',
  'client|list': '[TYPE (NORMAL | MASTER | REPLICA | PUBSUB) | ID client-id:int...]',
  'client|kill': '(address | ([ID client-id:int] | [TYPE (NORMAL | MASTER | SLAVE | REPLICA | PUBSUB)] | [USER username] | [ADDR address] | [LADDR local-address] | [SKIPME (YES | NO)] | [MAXAGE seconds:int])...)',
  'client|unblock': 'client-id:int [TIMEOUT | ERROR]',
  'client|pause': 'timeout-ms:int [WRITE | ALL]',
  'client|reply': '(ON | OFF | SKIP)',
  'client|no-evict client|no-touch': '(ON | OFF)',
  'client|tracking': '(ON | OFF) [REDIRECT client-id:int] [PREFIX prefix]... [BCAST] [OPTIN] [OPTOUT] [NOLOOP]',
  'client|caching': '(YES | NO)',
  'client|maint_notifications': '(ON | OFF) [MOVING-ENDPOINT-TYPE type]',

  'subscribe ssubscribe': 'channel...',
  'unsubscribe sunsubscribe pubsub|numsub pubsub|shardnumsub': '[channel...]',
  'psubscribe': 'pattern...',
  'punsubscribe': '[pattern...]',
  'publish spublish': 'channel message',
  'pubsub|channels pubsub|shardchannels': '[pattern]',
};
