// Writes of every type, and of every kind that a server logs in another form than it got, for a server with no cluster.
import { REDIS, REDIS_7_0, VALKEY } from './servers.js';

const many = (count, wordsOf) => Array.from({ length: count }, (_, i) => wordsOf(i)).join(' ');
const lines = (text) => text.trim().split(/\s*[;\n]\s*/);

// In a line, @ stands for the prefix of the keys.
const COMMON = lines(`
  SET @text v EX 9000; APPEND @text w; SETEX @setex 9000 v; GETEX @setex PX 9000000; SET @gone v; GETDEL @gone
  INCRBYFLOAT @float 1.5; SETBIT @bits 70000 1; BITOP NOT @not @text; SETRANGE @range 5 v; SET @past v; EXPIRE @past -1
  PFADD @sparse a b c; PFCOUNT @sparse; PFADD @dense ${many(2500, (i) => i)}; PFMERGE @merged @sparse
  RPUSH @list 3 1 2 4; BLMOVE @list @moved LEFT RIGHT 1; BLMPOP 1 1 @list RIGHT; RPUSH @long ${many(3000, (i) => `e${i}`)}
  MSET @w1 9 @w2 8; SORT @list BY @w* GET @w* GET # STORE @sorted
  SADD @ints 1 2 3; SADD @set a b c d; SPOP @set 2; SADD @big ${many(600, (i) => `m${i}`)}; SUNIONSTORE @union @ints @set
  ZADD @zset 1.5 a 2 b 3 c; BZPOPMIN @zset 1; ZADD @ranks ${many(300, (i) => `${i / 4} m${i}`)}
  GEOADD @geo 1 1 a; GEORADIUS @geo 1 1 9 km STORE @near
  HSET @hash a 1 b 2; HINCRBYFLOAT @hash a 0.5; HSET @table ${many(600, (i) => `f${i} ${i}`)}; EXPIRE @table 9000
  ${many(250, (i) => `XADD @stream MAXLEN ~ 120 LIMIT 200 * f ${i};`)} XTRIM @stream MAXLEN ~ 50 LIMIT 100
  XGROUP CREATE @stream g 0; XREADGROUP GROUP g c COUNT 3 STREAMS @stream >; XAUTOCLAIM @stream g d 0 0 COUNT 1
  XREADGROUP GROUP g e NOACK COUNT 1 STREAMS @stream >; XGROUP CREATE @empty g $ MKSTREAM
  XADD @ids 1-1 f v; XADD @ids 1-2 f v; XADD @ids 1-3 f v; XGROUP CREATE @ids g 0; XREADGROUP GROUP g c STREAMS @ids >
  XACK @ids g 1-2; XDEL @ids 1-2; XSETID @ids 9-9
  MULTI; INCR @counter; SELECT 3; INCR @counter; EXEC; RPUSH @list x; PEXPIRE @list 9000000
  SELECT 5; SET @flushed v; FLUSHDB; SET @swapped v; SWAPDB 5 6
  SELECT 0; COPY @hash @copy DB 15; SET @travels v; MOVE @travels 3; RENAME @float @renamed
`);

const FIELD_DEADLINES = lines(`
  HSET @fields a 1 b 2 c 3 d 4; HEXPIRE @fields 9000 NX FIELDS 3 a b none; HPERSIST @fields FIELDS 1 b
  HEXPIRE @fields 0 FIELDS 1 c; HINCRBY @fields a 1; HINCRBYFLOAT @fields a 0.5
  HPEXPIRE @table 8000000 FIELDS 2 f1 f500; HPEXPIRE @table 7000000 FIELDS 1 f2; COPY @fields @fields DB 3
`);

const LATEST = lines(`
  SET @lock a; SET @lock b IFEQ a KEEPTTL; MSETEX 2 @m1 1 @m2 2 EX 9000; SET @unlocked a
  HSETEX @fields FNX EX 9000 FIELDS 2 e 5 f 6; HSETEX @fields KEEPTTL FIELDS 1 e 7; HGETDEL @fields FIELDS 1 f
  HGETEX @fields PX 9000000 FIELDS 2 d none
`);

const OF_REDIS = lines(`
  DELEX @unlocked IFEQ a; INCREX @bounded BYINT 5 UBOUND 9 EX 9000; BITOP DIFF @diff @text @not
  XADD @once 1-1 f v; XCFGSET @once IDMP-DURATION 9000; XADD @once IDMP p m * f v; XADD @once IDMPAUTO q * f v
  XADD @once IDMP p m * f v; XADD @once IDMPAUTO q * f v
  XADD @once 9999999999999-1 f v; XGROUP CREATE @once g 0; XREADGROUP GROUP g c STREAMS @once >
  XREADGROUP GROUP g d COUNT 1 CLAIM 0 STREAMS @once >; XNACK @once g FAIL IDS 1 1-1
  XACKDEL @once g IDS 1 9999999999999-1; XDELEX @ids DELREF IDS 1 1-3
`);

/** Requests for one connection, which ends in database 0. */
export function sampleWrites(server, prefix) {
  const written = [
    ...COMMON,
    ...(server === REDIS_7_0 ? [] : FIELD_DEADLINES),
    ...(server === REDIS ? [...LATEST, ...OF_REDIS] : []),
    ...(server === VALKEY
      ? [...LATEST, 'DELIFEQ @unlocked a', 'HSETEX @absent NX EX 9000 FIELDS 1 f v', 'HSETEX @absent XX FIELDS 1 g v']
      : []),
  ];
  return [
    ...written.map((line) => line.replaceAll('@', prefix).split(' ')),
    ['EVAL', "redis.call('SET', KEYS[1], math.random(9)) redis.call('INCR', KEYS[1])", 1, `${prefix}scripted`],
    ['FUNCTION', 'LOAD', `#!lua name=${prefix}\nredis.register_function('${prefix}', function() return 1 end)`],
  ];
}
