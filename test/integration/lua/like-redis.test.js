import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { useNodes } from '../../support/nodes/in-process.js';
import { useSandbox } from '../../support/nodes/processes.js';
import { withKnownDifferences } from '../../support/redis/known-differences.js';
import { connectRaw, useReferenceRedis } from '../../support/redis/reference-redis.js';
import { REDIS, REDIS_7_0 } from '../../support/redis/servers.js';

const oneOf = fc.constantFrom;
const joined = (parts, maxLength) => fc.array(parts, { maxLength, size: 'max' }).map((list) => list.join(''));

const luaNumber = fc.oneof(
  fc.integer({ min: -40, max: 300 }),
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc
    .tuple(oneOf(7, 8, 15, 16, 31, 32, 53), oneOf(-1, 0, 1), oneOf(-1, 1))
    .map(([bits, off, sign]) => sign * 2 ** bits + off),
  fc.integer().map((n) => n / 1024),
  oneOf(0.1, 1e14, 1e15, 123456789012345.5, 0.00001, 1e100, 1e17, -(2 ** 62), 2 ** 63),
);
const luaString = fc.oneof(
  joined(oneOf('a', '/', '\\"', '\\\\', '\\n', '\\000', '\\031', '\\127', '\\200', ' '), 6).map((text) => `"${text}"`),
  oneOf(31, 32, 255, 256, 65536).map((length) => `string.rep("x", ${length})`),
);
const { luaValue } = fc.letrec((tie) => ({
  luaValue: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(luaNumber, luaString, oneOf('true', 'false', 'nil', 'cjson.null', '1/0', 'type')),
    fc.array(tie('luaValue'), { maxLength: 17 }).map((list) => `{${list}}`),
    fc.tuple(oneOf('"k"', '2', '12', '1.5', '0', 'true'), tie('luaValue')).map(([key, value]) => `{[${key}]=${value}}`),
  ),
}));

const JSON_PIECES = [
  '{',
  '}',
  '[',
  ']',
  ':',
  ',',
  '"',
  '"a"',
  ' ',
  '1',
  '-',
  '.5',
  'e3',
  '0x1F ',
  '01',
  '+1',
  'inf',
  'true',
];
const json = fc.oneof(
  fc.json({ maxDepth: 2 }).map((text) => Buffer.from(text).toString('latin1')),
  joined(oneOf(...JSON_PIECES, 'null', '\\n', '\\x', '\\u00e9', '\\ud83d', '\\ude00', '\\u12', '\0'), 8),
);
const bytes = joined(
  fc
    .oneof(fc.nat(255), fc.integer({ min: 0xc0, max: 0xdf }), oneOf(0, 1, 0x81, 0x92, 0xa1))
    .map((n) => String.fromCharCode(n)),
  12,
);
const structFormat = joined(oneOf(...'bBhHlLTfdxs<> ?', 'i', 'I3', 'i8', 'c2', 'c0', '!', '!4', '!3', 'i33'), 4);
const smallNumber = fc.oneof(fc.integer(), fc.integer({ min: -40, max: 40 }), oneOf(0.5, 1.5, 2 ** 40 + 5));

/** Keys are sorted, since their order in a table is no part of the contract. */
const SHOW = `local function show(v)
  if type(v) == 'number' then return v ~= v and 'nan' or string.format('%.17g', v) end
  if type(v) ~= 'table' then return type(v) == 'userdata' and 'null' or type(v) .. ':' .. tostring(v) end
  local parts = {}
  for key, value in pairs(v) do parts[#parts + 1] = show(key) .. '=' .. show(value) end
  table.sort(parts)
  return '{' .. table.concat(parts, ',') .. '}'
end `;

const script = (code, ...args) => ['EVAL', code, 0, ...args];
const GENERATED = {
  'cjson.encode': luaValue.map((value) => script(`return cjson.encode(${value})`)),
  'cjson.decode': json.map((text) => script(`${SHOW} return show(cjson.decode(ARGV[1]))`, text)),
  'cmsgpack.pack': luaValue.map((value) =>
    script(`${SHOW} local p = cmsgpack.pack(${value}, 1) return {p, show({cmsgpack.unpack(p)})}`),
  ),
  'cmsgpack.unpack': fc
    .tuple(oneOf('unpack(ARGV[1])', 'unpack_one(ARGV[1], 1)', 'unpack_limit(ARGV[1], 2)'), bytes)
    .map(([call, data]) => script(`${SHOW} return show({cmsgpack.${call}})`, data)),
  'struct.pack': fc
    .tuple(structFormat, fc.array(fc.oneof(smallNumber, fc.constant('"abc"')), { minLength: 4, maxLength: 4 }))
    .map(([format, values]) => script(`return struct.pack(ARGV[1], ${values})`, format)),
  'struct.unpack and size': fc
    .tuple(
      oneOf('unpack(ARGV[1], ARGV[2])', 'unpack(ARGV[1], ARGV[2] .. "ab", 3)', 'size(ARGV[1])'),
      structFormat,
      bytes,
    )
    .map(([call, ...args]) => script(`${SHOW} return show({struct.${call}})`, ...args)),
  bit: fc
    .tuple(
      oneOf(...'tobit bnot bswap band bor bxor lshift rshift arshift rol ror tohex'.split(' ')),
      smallNumber,
      smallNumber,
    )
    .map(([name, a, b]) => script(`return bit.${name}(${a}, ${b})`)),
  'string.format of integers': fc
    .tuple(joined(oneOf(...'-+ #0'), 2), oneOf('', '3', '24'), oneOf('', '.', '.15'), oneOf(...'diuoxX'), luaNumber)
    .filter((parts) => Math.abs(parts[4]) < 2 ** 63)
    .map((parts) => script(`return string.format(ARGV[1], "a", ${parts.pop()}, 2^40)`, `%s%% %${parts.join('')}|%d`)),
  'tonumber in other bases': fc
    .tuple(joined(oneOf('0', '1', 'f', 'Z', '11111111', 'ffffffff', ' ', '-', '0x1'), 5), oneOf(2, 16, 36, 10))
    .map(([text, base]) => script(`${SHOW} return show(tonumber(ARGV[1], ${base}))`, text)),
  'numbers as arguments': luaNumber.map((value) => script(`return redis.call('echo', ${value})`)),
  results: luaValue.map((value) => script(`return ${value}`)),
};

const LIBRARY = `#!lua name=lib
local calls = 0
redis.register_function{function_name='Count', description='counts', flags={'no-writes', 'allow-stale'},
  callback=function(keys, args) calls = calls + 1 return {calls, keys, args} end}`;
const library = (code) => ['FUNCTION', 'LOAD', 'REPLACE', `#!lua name=other\n${code}`];

const CHOSEN = {
  'tagged results': [
    ...["{ok='a\\r\\nb'}", "{err='MY bad'}", "{{err='x'}, 1}", '{double=1.5}', "{big_number='12'}", '{map={a=1}}'],
    ...[
      '{set={a=true}}',
      "{verbatim_string={format='md', string='hi'}}",
      "redis.error_reply('x')",
      "redis.error_reply('-A b')",
    ],
    ...["redis.status_reply('x')", 'redis.status_reply(1)', "redis.sha1hex('')", '1e30'],
  ].map((value) => script(`return ${value}`)),
  'replies in both protocols of a script': ['2', '3'].flatMap((protocol) =>
    [
      "'hgetall', 'h'",
      "'smembers', 's'",
      "'zscore', 'z', 'm'",
      "'get', 'no'",
      "'ping'",
      "'get', 'h'",
      "'lpop', 'no', 2",
    ].map((call) =>
      script(`${SHOW} redis.setresp(${protocol}) local r = redis.pcall(${call}) return {r, r == nil, r == false}`),
    ),
  ),
  errors: [
    ...[
      'error("x")',
      'error({err="MY x"})',
      'error()',
      'error({})',
      'os.clock = 1',
      'return nil + 1',
      'return (',
      'return unknown',
      'x = 1',
      'redis.call()',
    ],
    ...[
      'redis.call({})',
      'redis.call("nothing")',
      'redis.call("get")',
      'redis.call("multi")',
      'redis.call("get", "h")',
    ],
    ...[
      'return {pcall(redis.call, "get", "h")}',
      'redis.setresp(4)',
      'redis.log(9, "x")',
      'table.insert(1)',
      'redis.sha1hex()',
    ],
    ...['#!lua flags=x\n', '#!js\n', '#!lua a\n', '#!lua', '#!lua flags=no-cluster\n', '#!lua flags=\nerror("line")'],
    ...['#!lua flags=no-writes\nredis.call("set", "h", 1)', '#!lua\nredis.call("get", "a") redis.call("get", "b")'],
  ].map((code) => script(code)),
  'blocking commands, which do not wait': [
    ...[
      "'blpop', 'no', 0",
      "'brpoplpush', 'no', 'no', 0",
      "'blmove', 'no', 'no', 'left', 'left', 0",
      "'bzpopmin', 'no', 0",
    ],
    ...["'xread', 'block', 0, 'streams', 'no', '$'", "'rpush', 'q', 'a'", "'brpop', 'q', 0"],
  ].map((call) => script(`return {redis.call(${call})}`)),
  "cjson's marks on arrays": [
    'return {c.encode(c.decode("[[], {}, [1]]")), c.decode_array_with_array_mt(), cjson.encode(cjson.decode("[]"))}',
    'local t = c.decode("[]") t.name, t[1] = 1, 2 return {c.encode(t), getmetatable(t).__is_cjson_array}',
    'return {c.encode(setmetatable({}, {__is_cjson_array = 1})), c.encode(setmetatable({}, {__is_cjson_array = false}))}',
  ].map((code) => script(`local c = cjson.new() c.decode_array_with_array_mt(true) ${code}`)),
  "Lua's own libraries": [
    'local t = os.clock() while os.clock() - t < 0.002 do end local n = 0 for _ in pairs(os) do n = n + 1 end return n',
    'math.randomseed(7) return {math.random(1000), math.random(5, 9), tostring(math.random())}',
    'local co = coroutine.wrap(function() coroutine.yield(redis.call("hget", "h", "f")) end) return co()',
    'local n = 0 for name in pairs(bit) do n = n + 1 end return {n, rawget(_G, "nothing") == nil, next(math) ~= nil}',
    'return {("x"):rep(3), string.format("%5.2f %q", math.pi, "a\\n"), loadstring("return 1")(), select("#", unpack({1, 2}))}',
    'return {("abc"):sub(-2^40, 2^40), ("abc"):byte(2, 2^31)}',
    'return {unpack({1, 2, 3}, 2), unpack({1, 2, 3}, "2", 2), unpack({1, 2}, nil, 1), unpack({}, 2^31 - 1, 2^31 - 1)}',
    'return unpack({1, 2}, 0, 2^31 - 1)',
    'return select(2, pcall(unpack, {}, -2^31, "-1.5"))',
    'return select(2, pcall(unpack, {1, 2}, 3 - 2^31))',
    'local c = cjson.new() c.encode_sparse_array(true) c.encode_number_precision(3) return c.encode({[20] = math.pi})',
  ].map((code) => script(code)),
  'script commands': [
    ...[
      'EVAL x -1',
      'EVAL x 1',
      'EVAL x y',
      'EVALSHA short 0',
      `EVALSHA ${'0'.repeat(40)} 0`,
      'SCRIPT FLUSH x',
      'SCRIPT KILL',
    ],
    ...['SCRIPT LOAD return(1)', 'SCRIPT LOAD return(', "EVAL_RO redis.call('del','h') 0", 'EVAL return(1) 2 a b'],
    ...[
      'MULTI',
      'EVAL error() 0',
      'SCRIPT LOAD return(2)',
      "EVAL return(redis.call('hlen',KEYS[1])) 1 h",
      'SCRIPT EXISTS x',
      'EXEC',
    ],
  ].map((line) => line.split(' ')),
  functions: [
    ['FUNCTION', 'FLUSH'],
    ['FUNCTION', 'LOAD', LIBRARY],
    ['FUNCTION', 'LOAD', LIBRARY],
    ...[
      'FCALL count 1 k a',
      'FCALL_RO COUNT 0',
      'FCALL count x',
      'FCALL nothing 0',
      'FUNCTION LIST WITHCODE',
      'FUNCTION STATS',
    ],
    ...[
      'FUNCTION LIST LIBRARYNAME x*',
      'FUNCTION LIST x',
      'FUNCTION DELETE x',
      'FUNCTION RESTORE x',
      'FUNCTION LOAD x',
    ],
    ...[
      '',
      'return (',
      'error("x")',
      'redis.call("ping")',
      'math.abs(1)',
      'redis.register_function("a-b", function() end)',
    ].map(library),
    library('redis.register_function("count", function() end)'),
    library('redis.register_function{function_name="f", callback=function() end, flags={"x"}}'),
    library('redis.register_function("put", function(keys) redis.call("set", keys[1], 1) error("late") end)'),
    ...['FCALL_RO put 1 k', 'FCALL put 1 k', 'GET k', 'FUNCTION DELETE other', 'FCALL put 1 k'],
  ].map((request) => (Array.isArray(request) ? request : request.split(' '))),
};

describe('Lua beside redis-server', () => {
  const askRedis = useReferenceRedis();
  const nodes = useNodes({ shared: true });
  const sandbox = useSandbox({ shared: true });
  let askNode;

  before(async () => {
    const [node] = await nodes().group(1, { sharding: 'yes' });
    askNode = await connectRaw(sandbox(), node);
    await agree(['HSET h f v', 'SADD s m', 'ZADD z 1.5 m'].map((line) => line.split(' ')));
  });

  async function agree(requests, ask = askRedis) {
    const [ours, theirs] = await Promise.all([askNode(requests), ask(requests)]);
    for (const [i, request] of requests.entries()) {
      const shown = JSON.stringify(request).replace(JSON.stringify(SHOW).slice(1, -1), '');
      assert.deepEqual({ [shown]: ours[i] }, { [shown]: withKnownDifferences(request, ours[i], theirs[i]) });
    }
  }

  for (const [subject, arbitrary] of Object.entries(GENERATED)) {
    it(`agrees on ${subject}`, () => agree(fc.sample(arbitrary, fuzzOptions(400))));
  }

  for (const [subject, requests] of Object.entries(CHOSEN)) {
    it(`agrees on ${subject}`, async () => {
      for (const protocol of [3, 2]) {
        await Promise.all([askNode, askRedis].map((ask) => ask([['HELLO', protocol]])));
        await agree(requests);
      }
    });
  }

  it('names the version of Redis that HELLO does', async () => {
    const [reply] = await askNode([script('return {redis.REDIS_VERSION, redis.REDIS_VERSION_NUM}')]);
    assert.equal(reply, `*2\r\n$5\r\n8.6.2\r\n:${0x080602}\r\n`);
    assert.match((await askNode([['HELLO']]))[0], /version\r\n\$5\r\n8\.6\.2\r\n/);
  });

  // FUNCTION DUMP writes the format of 7.0.
  for (const server of [REDIS, REDIS_7_0])
    describe(`of version ${server.version}`, () => {
      const askOther = server === REDIS ? askRedis : useReferenceRedis(server);

      it('trades libraries with it', async () => {
        const dumpOf = async (ask) => (await ask([['FUNCTION', 'DUMP']]))[0].replace(/^\$\d+\r\n|\r\n$/g, '');
        await agree([['FUNCTION', 'LOAD', 'REPLACE', `${LIBRARY}\n--${'compressible '.repeat(50)}`]], askOther);
        for (const dump of [await dumpOf(askNode), await dumpOf(askOther)]) {
          const restoring = (policy) => ['FUNCTION', 'RESTORE', dump, policy];
          const policies = ['APPEND', 'APPEND', 'REPLACE', 'FLUSH', 'x'];
          await agree([['FUNCTION', 'FLUSH'], ...policies.map(restoring), ['FUNCTION', 'LIST', 'WITHCODE']], askOther);
        }
      });
    });
});
