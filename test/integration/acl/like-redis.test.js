import assert from 'node:assert/strict';
import { callOnce } from '../../support/nodes/processes.js';
import { useBesideRedis, withoutIdentity } from '../../support/redis/beside-redis.js';
import { CATEGORIES_OF_REDIS_ONLY } from '../../support/redis/known-differences.js';

const AS_U = (rules) => `ACL SETUSER u reset on nopass ${rules};AUTH u x`;
const EVAL = (body, ...keys) => `EVAL ${body} ${keys.length} ${keys.join(' ')}`.trim();
const HASH = 'a'.repeat(64);

/** Each row is one connection's commands, with `;` between them. */
// biome-ignore format: one topic a row
const SCRIPTS = {
  passwords: [
    'ACL SETUSER u reset >a >b;AUTH u a;ACL SETUSER u on <a;AUTH u a;AUTH u b;ACL WHOAMI', 'ACL SETUSER u reset on <none',
    `ACL DELUSER u;ACL SETUSER u #${HASH};ACL GETUSER u;ACL SETUSER u !${HASH};ACL SETUSER u !${HASH};ACL SETUSER u #abc;ACL SETUSER u #${HASH.toUpperCase()}`,
    'ACL SETUSER u reset on >a nopass;AUTH u any;RESET;ACL WHOAMI', 'ACL SETUSER u reset on nopass resetpass;AUTH u any;HELLO 3 AUTH u any',
  ],
  'wrong rules': [
    'ACL SETUSER u reset x;ACL SETUSER u +nosuch;ACL SETUSER u +@nosuch;ACL SETUSER u allkeys ~a;ACL SETUSER u allchannels &a',
    'ACL SETUSER u reset %X~a;ACL SETUSER u (+get;ACL SETUSER u (on);ACL SETUSER u +config|nosuch;ACL SETUSER u +config|get|x;ACL SETUSER u -get|x;ACL SETUSER u +get|',
    'ACL SETUSER u reset %~a;ACL SETUSER u (+get ~a) (+set;ACL SETUSER u ((+get));ACL SETUSER u reset -@array +@array',
    'ACL SETUSER fresh on x;ACL GETUSER fresh;ACL DELUSER fresh;ACL DELUSER default',
  ],
  descriptions: [
    'ACL DELUSER u;ACL SETUSER u;ACL GETUSER u;ACL LIST;ACL USERS;ACL GETUSER default', 'ACL DELUSER u;ACL SETUSER u on ~a* %R~b %W~c %W~b &x &y +get;ACL GETUSER u;ACL LIST',
    'ACL DELUSER u;ACL SETUSER u allkeys allchannels allcommands (+get ~a) (+set %W~b &c);ACL GETUSER u;ACL LIST;ACL SETUSER u clearselectors;ACL LIST',
  ],
  commands: [
    `${AS_U('~* +get')};GET k;SET k 1;PING;GET;NOSUCH;ACL WHOAMI;HELLO`, `${AS_U('~* +@all -@write +incr')};SET k 1;INCR n;GET k;FLUSHALL`,
    `${AS_U('+client -client|id')};CLIENT ID;CLIENT GETNAME`, `${AS_U('+config|get +select|0')};CONFIG GET timeout;CONFIG SET timeout 0;SELECT 0;SELECT 1`,
  ],
  keys: [
    `${AS_U('+@all ~{k}a*')};SET {k}a1 1;SET {k}b 1;MGET {k}a1 {k}b;RENAME {k}a1 {k}b;ZUNIONSTORE {k}a2 2 {k}a3 {k}b;XREAD STREAMS {k}a4 {k}b 0 0`,
    `${AS_U('+@all %R~{k}r %W~{k}w')};GET {k}r;GET {k}w;SET {k}r 1;SET {k}w 1;SET {k}w 1 GET;INCR {k}w;STRLEN {k}w;COPY {k}r {k}w;COPY {k}w {k}r`,
    `${AS_U('+@all %R~{k}r')};BITFIELD {k}r GET u8 0;BITFIELD {k}r SET u8 0 1;SORT {k}r;SORT {k}r STORE {k}r;WATCH {k}x;OBJECT ENCODING {k}x`,
    `${AS_U('+@all %W~{k}w')};SET {k}w 1 IFEQ 1;SET {k}w 1 IFEQ 1 GET;DIGEST {k}w;INCREX {k}w;DELEX {k}w IFEQ 2;MSETEX 1 {k}w {k}x;MSETEX 2 {k}w 1 {k}x 1`,
    `${AS_U('+@all ~{k}*')};SORT {k}l BY {k}*;SORT_RO {k}l GET #;SORT {k}l BY nosort;SORT {k}l LIMIT 0 1 STORE {k}get;${EVAL('return(redis.pcall("sort",KEYS[1],"get","{k}*"))', '{k}l')}`,
    `${AS_U('+@all %R~*')};SORT {k}l BY {k}* GET {k}*`, `${AS_U('+@all %W~* ~{k}l (+get ~*)')};SORT {k}l BY {k}*`, `${AS_U('+@all ~{k}l (+sort ~*)')};SORT {k}l BY {k}*`,
    `${AS_U('(+get ~{k}a) (+set ~{k}b)')};GET {k}a;GET {k}b;SET {k}a 1;SET {k}b 1;DEL {k}a`,
    `${AS_U('+migrate ~{k}a')};MIGRATE 127.0.0.1 1  0 1 KEYS {k}a {k}b;MIGRATE 127.0.0.1 1  0 1 AUTH KEYS KEYS {k}b`,
  ],
  channels: [
    `${AS_U('+@all &a*')};PUBLISH b m;SPUBLISH b m;SUBSCRIBE a1 b;PSUBSCRIBE a?;SSUBSCRIBE b;UNSUBSCRIBE b;PSUBSCRIBE a*`,
    `${AS_U('+@all &a*')};PUBLISH a1 m`, `${AS_U('+@all')};PUBLISH a m;SUBSCRIBE a`,
  ],
  transactions: [`${AS_U('+@all ~a')};MULTI;SET a 1;SET {a}b 1;EXEC`, `${AS_U('+multi +set ~a')};MULTI;SET a 1;EXEC;DISCARD`],
  scripts: [
    `${AS_U('+eval +get ~{k}a')};${EVAL('return(1)', '{k}b')};${EVAL('return(redis.pcall("set",KEYS[1],1))', '{k}a')};${EVAL('return(redis.pcall("get","{k}b"))', '{k}a')}`,
    `${AS_U('+eval +publish')};${EVAL('return(redis.pcall("publish","c","m"))')};${EVAL('redis.call("ping")')}`,
    `${AS_U('+eval +get ~a')};${EVAL('return{redis.acl_check_cmd("get","a"),redis.acl_check_cmd("get","b"),redis.acl_check_cmd("del","a")}')};${EVAL('redis.acl_check_cmd("x")')}`,
  ],
  'DRYRUN, CAT, GENPASS and LOG': [
    'ACL SETUSER u reset +get +publish ~a;ACL DRYRUN u get a;ACL DRYRUN u get b;ACL DRYRUN u del a;ACL DRYRUN u publish c m;ACL DRYRUN u get;ACL DRYRUN u x;ACL DRYRUN x get a',
    'ACL CAT;ACL CAT x;ACL CAT a b;ACL GENPASS 0;ACL GENPASS 4097;ACL GENPASS x;ACL LOG RESET;ACL LOG;ACL LOG x;ACL LOG 1 2;ACL x;ACL',
    `ACL LOG RESET;AUTH nobody x;${AS_U('+acl +get +eval +multi +exec')};GET a;GET a;PING;MULTI;GET b;EXEC;${EVAL('redis.pcall("echo",1)')};ACL LOG;ACL LOG 1`,
  ],
  requirepass: [
    'CONFIG SET requirepass s;GET none;RESET;GET none;PING;NOSUCH;GET;HELLO 3;AUTH x;MULTI;HELLO 3 AUTH default x;AUTH s;ACL GETUSER default;CONFIG SET requirepass ',
  ],
};

describe('ACLs, beside redis-server', () => {
  const pair = useBesideRedis();
  const blur = (text) =>
    withoutIdentity(text)
      .replace(/age-seconds\r\n[^c]*client-info\r\n\$\d+\r\n.*/g, '')
      .replace(/(timestamp-[a-z-]+\r\n:)\d{13}/g, '$1')
      .replace(/(?<=entry-id\r\n:)\d+/g, (id) => id - /entry-id\r\n:(\d+)/.exec(text)[1]);

  for (const protocol of [2, 3]) {
    for (const [topic, scripts] of Object.entries(SCRIPTS)) {
      it(`answers ${topic} byte for byte in RESP${protocol}`, async () => {
        for (const script of scripts) await pair.assertAlike([`HELLO ${protocol}`, ...script.split(';')], blur);
      });
    }
  }

  it('judges a request with too few arguments in redis.acl_check_cmd, where Redis raises an error', async () => {
    const checks = ['"set","a"', '"set","b"', '"del"', '"msetex",9,"a"'].map(
      (words) => `redis.acl_check_cmd(${words})`,
    );
    const client = pair.nodes().connect(pair.ours);
    const [, , verdicts] = await client.pipeline([
      ['ACL', 'SETUSER', 'partial', 'on', 'nopass', '+eval', '+set', '+msetex', '~a'],
      ['AUTH', 'partial', 'x'],
      ['EVAL', `return {${checks}}`, 0],
    ]);
    await pair.ours.call('ACL', 'DELUSER', 'partial');
    assert.deepEqual(verdicts, [1, null, null, 1]);
  });

  it('puts each command that both have in the same categories', async () => {
    const everything = async (node) => {
      const categories = await callOnce(pair.redis, ['ACL', 'CAT']);
      const lists = await Promise.all(categories.map((category) => callOnce(node, ['ACL', 'CAT', category])));
      return lists.flatMap((names, i) => names.map((name) => [name, categories[i]]));
    };
    const [got, expected] = await pair.askBoth(everything);
    const within = (pairs, others) =>
      pairs
        .filter(([name]) => others.some(([other]) => other === name))
        .map(String)
        .sort();
    const [ourPairs, theirPairs] = [within(got, expected), within(expected, got)];
    const without = (pairs, others) => pairs.filter((pair) => !others.includes(pair));
    assert.deepEqual(
      { extra: without(ourPairs, theirPairs), missing: without(theirPairs, ourPairs) },
      { extra: [], missing: CATEGORIES_OF_REDIS_ONLY },
    );
  });
});
