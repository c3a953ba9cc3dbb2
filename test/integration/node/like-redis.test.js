import assert from 'node:assert/strict';
import { callOnce, readFields } from '../../support/nodes/processes.js';
import { useBesideRedis } from '../../support/redis/beside-redis.js';

/** Each row is one connection's commands, with `;` between them. */
// biome-ignore format: one topic a row
const SCRIPTS = {
  'PING and ECHO': ['PING;PING a;PING a b;ECHO a;ECHO;ECHO a b;ECHO \xff\r\n'],
  HELLO: [
    'HELLO;HELLO 2;GET none;HELLO 3;GET none;HELLO', 'HELLO 1;HELLO 4;HELLO x;HELLO 3 x;HELLO 3 AUTH a;HELLO 3 SETNAME',
    'HELLO 3 AUTH default x SETNAME n;CLIENT GETNAME', 'HELLO 3 AUTH nobody x;GET none', 'HELLO 3 SETNAME a\nb;GET none',
  ],
  AUTH: ['AUTH;AUTH a;AUTH default a;AUTH nobody a;AUTH a b c'],
  'QUIT and RESET': ['PING;QUIT x;PING', 'CLIENT SETNAME n;RESET;CLIENT GETNAME;RESET x', 'CLIENT REPLY OFF;PING;RESET;PING'],
  'SELECT, READONLY and READWRITE': [
    'SELECT 0;SELECT x;SELECT 99999999999;SELECT;READONLY;READONLY x;READWRITE',
  ],
  'CLIENT names': ['CLIENT;CLIENT x;CLIENT GETNAME;CLIENT SETNAME n;CLIENT GETNAME;CLIENT SETNAME \xe9;CLIENT SETNAME ;CLIENT GETNAME'],
  'CLIENT REPLY': [
    'CLIENT REPLY x;CLIENT REPLY OFF;SET r 1;NOSUCH;CLIENT REPLY SKIP;PING;PING;CLIENT REPLY ON;GET r',
    'CLIENT REPLY SKIP;ECHO a;ECHO b;CLIENT REPLY SKIP;NOSUCH;ECHO c;CLIENT REPLY SKIP;CLIENT REPLY ON;ECHO d',
    'CLIENT REPLY SKIP;CLIENT REPLY SKIP;ECHO a;ECHO b', 'CLIENT REPLY SKIP;CLIENT REPLY x;ECHO a',
  ],
  'CLIENT LIST and KILL': [
    'CLIENT LIST x;CLIENT LIST TYPE x;CLIENT LIST TYPE pubsub;CLIENT LIST ID x;CLIENT LIST ID 999999;CLIENT LIST ID',
    'CLIENT KILL 127.0.0.1:1;CLIENT KILL ID 0;CLIENT KILL ID x;CLIENT KILL ID 999999;CLIENT KILL TYPE x;CLIENT KILL a b',
    'CLIENT KILL USER x;CLIENT KILL SKIPME x;CLIENT KILL ID 1 x;CLIENT KILL LADDR 127.0.0.1:1;CLIENT KILL TYPE master',
  ],
  'CLIENT PAUSE and switches': [
    'CLIENT PAUSE x;CLIENT PAUSE -1;CLIENT PAUSE 0 x;CLIENT PAUSE 0 WRITE x;CLIENT PAUSE 0 WRITE;CLIENT UNPAUSE',
    'CLIENT NO-EVICT on;CLIENT NO-EVICT x;CLIENT TRACKING off;CLIENT TRACKING x;CLIENT GETREDIR;CLIENT ID x',
  ],
  CONFIG: [
    'CONFIG;CONFIG x;CONFIG GET;CONFIG GET nosuch;CONFIG GET maxmemory-pol*;CONFIG GET timeout timeout;CONFIG GET save',
    'CONFIG GET TIMEOUT;CONFIG GET TIMEOU?',
    'CONFIG SET timeout;CONFIG SET timeout 0 maxmemory;CONFIG SET nosuch 1;CONFIG SET timeout x;CONFIG SET timeout -1',
    'CONFIG SET maxmemory 1gb;CONFIG GET maxmemory;CONFIG SET maxmemory 0 timeout x;CONFIG GET maxmemory;CONFIG SET maxmemory 0',
    'CONFIG SET timeout 0 timeout 0;CONFIG SET daemonize yes;CONFIG REWRITE;CONFIG RESETSTAT;CONFIG RESETSTAT x',
  ],
  'INFO, ROLE, TIME and SHUTDOWN': ['INFO nosuch;INFO CLUSTER;ROLE x;TIME x;SHUTDOWN x;SHUTDOWN SAVE NOSAVE;SHUTDOWN ABORT NOW;SHUTDOWN ABORT'],
  transactions: [
    'EXEC;DISCARD;MULTI x;MULTI;MULTI;SET t 1;INCR t;GET t;PING;EXEC;EXEC', 'MULTI;EXEC;MULTI;SET t 5;DISCARD;GET t',
    'MULTI;SET t x;INCR t;APPEND t y;EXEC', 'MULTI;NOSUCH;SET t 2;EXEC;GET t', 'MULTI;GET;SET t 2;EXEC;GET t',
    'MULTI;SET t 3;EXEC x;GET t;EXEC', 'MULTI;SET a 1;SET b 1;EXEC;GET b', 'MULTI;MGET a b;PING;EXEC',
    'MULTI;SHUTDOWN;EXEC', 'MULTI;SET t 4;RESET;EXEC;GET t', 'HELLO 3;MULTI;GET none;PUBLISH c m;EXEC',
    'CONFIG SET maxmemory 1;MULTI;SET t 1;EXEC;CONFIG SET maxmemory 0',
  ],
  WATCH: [
    'WATCH;WATCH a b;UNWATCH x;MULTI;WATCH w;EXEC', 'WATCH w;SET w 1;MULTI;GET w;EXEC;MULTI;GET w;EXEC',
    'HELLO 3;WATCH w;SET w 2;MULTI;EXEC', 'WATCH w;SET w 3;UNWATCH;MULTI;GET w;EXEC', 'WATCH w;SET w 4;MULTI;UNWATCH;EXEC',
    'WATCH w w;GET w;SETNX w x;DEL {w}other;MULTI;PING;EXEC', 'WATCH w;FLUSHALL;MULTI;PING;EXEC;WATCH w;FLUSHALL;MULTI;PING;EXEC',
    'WATCH w;SET w 1;MULTI;DISCARD;MULTI;PING;EXEC', 'WATCH w;PEXPIRE w 99999;MULTI;PING;EXEC', 'WATCH w;SET w 1;RESET;MULTI;PING;EXEC',
  ],
  subscriptions: [
    'SUBSCRIBE;UNSUBSCRIBE;PUNSUBSCRIBE;SUNSUBSCRIBE;SUBSCRIBE a b a;PSUBSCRIBE p*;PING;PING x;GET a;CLIENT GETNAME;UNSUBSCRIBE b x;RESET;PING',
    'SSUBSCRIBE a b;SSUBSCRIBE {a}1 {a}2;SUBSCRIBE c;SUNSUBSCRIBE {a}1;SUNSUBSCRIBE;UNSUBSCRIBE;GET none',
    'HELLO 3;SUBSCRIBE a;PSUBSCRIBE a*;SSUBSCRIBE s;PING;GET none;PUBSUB CHANNELS;PUBSUB CHANNELS x*;PUBSUB NUMSUB a b;PUBSUB NUMPAT;PUBSUB SHARDCHANNELS;PUBSUB SHARDNUMSUB s',
    'CLIENT REPLY OFF;SUBSCRIBE a;SUBSCRIBE;UNSUBSCRIBE;PING;CLIENT REPLY ON',
    'PUBLISH a;PUBLISH nobody m;SPUBLISH nobody m;PUBSUB;PUBSUB x;PUBSUB CHANNELS a b;PUBSUB NUMSUB',
    'CONFIG SET notify-keyspace-events KEA;CONFIG GET notify-keyspace-events;CONFIG SET notify-keyspace-events El$g;CONFIG GET notify-keyspace-events;CONFIG SET notify-keyspace-events Kmconl;CONFIG GET notify-keyspace-events;CONFIG SET notify-keyspace-events Q;CONFIG SET notify-keyspace-events ',
  ],
  'blocking commands': ['BLPOP q 0.01;BLMOVE q {q}r LEFT LEFT 0.01;BLMPOP 0.01 1 q LEFT;MULTI;BLPOP q 0;BLMOVE q {q}r LEFT LEFT 0;EXEC'],
  'CLIENT UNBLOCK': ['CLIENT UNBLOCK 999999;CLIENT UNBLOCK x;CLIENT UNBLOCK 1 x;CLIENT UNBLOCK 999999 ERROR'],
  CLUSTER: [
    'CLUSTER;CLUSTER x;CLUSTER KEYSLOT a;CLUSTER KEYSLOT {a}b;CLUSTER KEYSLOT {}a;CLUSTER KEYSLOT;CLUSTER MYID x;CLUSTER SLOTS x',
    'SET a 1;CLUSTER COUNTKEYSINSLOT 15495;CLUSTER GETKEYSINSLOT 15495 9;CLUSTER COUNTKEYSINSLOT 16384;CLUSTER GETKEYSINSLOT 1 -1',
    'CLUSTER FAILOVER;CLUSTER FAILOVER FORCE;CLUSTER FAILOVER TAKEOVER;CLUSTER FAILOVER x;MGET a b',
  ],
};

describe('node commands, beside redis-server', () => {
  const { askBoth, assertAlike } = useBesideRedis({ flags: ['--appendonly', 'yes'] });

  for (const protocol of [2, 3]) {
    for (const [topic, scripts] of Object.entries(SCRIPTS)) {
      it(`answers ${topic} byte for byte in RESP${protocol}`, async () => {
        for (const script of scripts) await assertAlike([`HELLO ${protocol}`, ...script.split(';')]);
      });
    }

    it(`gives TIME, ROLE, CLUSTER MYID and CLUSTER SHARDS the same shape in RESP${protocol}`, async () => {
      const shape = (text) =>
        text
          .replace(/\$\d+\r\n[\da-f.]*\r\n/g, '$\r\n')
          .replace(/:\d+/g, ':')
          .replace(/\$8\r\nhostname\r\n\$\r\n/, '')
          .replace(/(nodes\r\n\*1\r\n[*%])\d+/, '$1');
      await assertAlike([`HELLO ${protocol}`, 'TIME', 'ROLE', 'CLUSTER MYID', 'CLUSTER SHARDS'], shape);
    });
  }

  it("has each of Redis's fields in CLIENT INFO, in order", async () => {
    const fields = async (node) => (await callOnce(node, ['CLIENT', 'INFO'])).match(/[\w-]+(?==)/g);
    const [got, expected] = await askBoth(fields);
    assert.deepEqual(got, expected);
  });

  it("uses only Redis's names in INFO and CLUSTER INFO, but for its own", async () => {
    for (const command of [['INFO'], ['CLUSTER', 'INFO']]) {
      const [got, expected] = await askBoth((node) => readFields(node, command));
      const unknown = Object.keys(got).filter(
        (name) => !(name in expected) && !/^((shard)?raft|errorstat)_/.test(name),
      );
      assert.deepEqual(unknown, []);
    }
  });
});
