import assert from 'node:assert/strict';
import { refuses, transcript, useNodes } from '../../support/nodes/in-process.js';

const NOTHING_KEPT = 'none of its writes was kept$';

describe('the sandbox of scripts', () => {
  const nodes = useNodes({ shared: true });
  let node;
  const run = (code, ...keys) => node.call('EVAL', code, keys.length, ...keys);
  const fails = (code, message) => refuses(node, ['EVAL', code, 1, 'k'], message);

  before(async () => {
    [node] = await nodes().group(1, { sharding: 'yes', 'lua-max-memory': '32mb' });
  });
  beforeEach(() => node.call('CONFIG', 'SET', 'lua-time-limit', 60_000).then(() => node.call('SET', 'k', 'old')));

  it('has nothing that reaches the machine, the interpreter or other scripts', async () => {
    const names = 'io debug package require module dofile loadfile print getfenv setfenv newproxy host'.split(' ');
    for (const name of names) await fails(`return ${name}`, new RegExp(`nonexistent global variable '${name}'`));
    assert.equal(await run('local all = "" for name in pairs(os) do all = all .. name end return all'), 'clock');
  });

  it('loads no bytecode', async () => {
    const dumped = 'local code = string.dump(function() end) ';
    assert.match(await run(`${dumped} return select(2, loadstring(code))`), /binary chunk/);
    assert.match(
      await run(`${dumped} return select(2, load(function() local c = code code = nil return c end))`),
      /binary/,
    );
    await fails('\x1bLua', /Error compiling/);
  });

  for (const attempt of [
    'x = 1',
    'redis = 1',
    'redis.call = 1',
    'string.len = 1',
    'rawset(_G, "x", 1)',
    'setmetatable(_G, {})',
    'table.insert(math, 1)',
    'getmetatable(_G).__index = {}',
    'getmetatable("").__index.len = 1',
    'select(2, pairs(cjson)).encode = 1',
    'rawget(_G, "table").concat = 1',
    'for _, value in next, _G do if value == bit then value.band = 1 end end',
    'loadstring("x = 1")()',
  ]) {
    it(`refuses ${attempt}`, () => fails(attempt, /Attempt to modify a readonly table/));
  }

  it("does not pass one script's settings of cjson on to the next", async () => {
    assert.equal(await run('cjson.encode_number_precision(2) return cjson.encode(1.234)'), '1.2');
    assert.equal(await run('return cjson.encode(1.234)'), '1.234');
  });

  it("does not pass one script's settings of the collector on to the next", async () => {
    await run('collectgarbage("setpause", 1e6) collectgarbage("setstepmul", 1) collectgarbage("stop")');
    assert.equal(await run('for i = 1, 400 do local s = ("x"):rep(1e3):rep(100) .. i end return 1'), 1);
    assert.deepEqual(
      await run('return {collectgarbage("setpause", 200), collectgarbage("setstepmul", 200)}'),
      [200, 200],
    );
  });

  async function isStopped(code, cause) {
    await fails(
      `redis.call('set', KEYS[1], 'new'); ${code}`,
      new RegExp(`^ERR Script stopped.*${cause}.*${NOTHING_KEPT}`),
    );
    await node.call('CONFIG', 'SET', 'lua-time-limit', 60_000);
    assert.equal(await run('return redis.call("get", KEYS[1])', 'k'), 'old');
  }

  const DOUBLED = 'local t = {} for i = 1, 60 do t = {t, t} end ';
  for (const [what, code] of Object.entries({
    'an endless loop': 'while true do end',
    'a loop that catches errors': 'while true do pcall(function() while true do end end) end',
    'an error handler that loops': 'xpcall(error, function() while true do end end)',
    'a coroutine that loops': 'coroutine.wrap(function() while true do end end)()',
    'a loop of commands': 'while true do redis.call("incr", "{k}n") end',
    'a pattern that backtracks': 'string.find(string.rep("a", 10000), ".-.-.-.-.-b")',
    'a result that is endless': `${DOUBLED} return t`,
    'a table whose JSON is endless': `${DOUBLED} cjson.encode(t)`,
  })) {
    it(`stops ${what} at the time limit, and serves the next command`, async () => {
      await node.call('CONFIG', 'SET', 'lua-time-limit', 50);
      await isStopped(code, 'time limit of 50 ms');
    });
  }

  for (const [what, code] of Object.entries({
    'a string that doubles': 'local s = "x" while true do s = s .. s end',
    'a table that grows, under pcall': 'pcall(function() local t = {} for i = 1, 1e9 do t[i] = {} end end)',
    'a huge encoding of a small table':
      'local s, t = ("x"):rep(1e6), {} for i = 1, 1e4 do t[i] = s end cmsgpack.pack(t)',
    'a huge request':
      'local s, t = ("x"):rep(1e6), {} for i = 1, 5000 do t[i] = s end redis.call("rpush", "k", unpack(t))',
  })) {
    it(`stops ${what} at the memory limit`, () => isStopped(code, 'memory limit'));
  }

  it("survives an overflow of the machine's stack", () => isStopped('("a"):rep(3e5):find(("a?"):rep(3e5))', 'stack'));

  it('lets no command start on a stack that is all but full', async () => {
    const isServedAt = (depth, handler) =>
      run(
        `xpcall(function() ("a"):rep(${depth}):find(("a?"):rep(${depth}) .. "%") end, function() ${handler} end)`,
        'k',
      ).then(
        () => true,
        (error) => void assert.match(error.message, /^ERR Script stopped.*stack/),
      );
    assert.ok(await isServedAt(1, 'redis.call("set", KEYS[1], "new")'));
    let depth = 0;
    for (let step = 2 ** 15; step >= 64; step /= 2) if (await isServedAt(depth + step, '')) depth += step;
    // A command that the node has never run needs room to be compiled in.
    while (!(await isServedAt(depth, 'redis.call("geoadd", "{k}places", "1", "1", "m")'))) depth -= 100;
    assert.equal(await node.call('ZCARD', '{k}places'), 1);
    assert.equal(await node.call('GET', 'k'), 'new');
  });

  it("limits the time of a transaction's scripts together", async () => {
    await node.call('CONFIG', 'SET', 'lua-time-limit', 50);
    const script = (code) => ['EVAL', code, 1, 'k'];
    const queued = [...Array(3).fill(script('while true do end')), script('redis.call("del", KEYS[1])'), ['GET', 'k']];
    const replies = await transcript(node, ['MULTI'], ...queued, ['EXEC']);
    assert.match(replies, /-ERR Script stopped at its transaction's limit of 150 ms.*\r\n\$3\r\nold\r\n$/);
    await node.call('CONFIG', 'SET', 'lua-time-limit', 60_000);
    assert.equal(await run('return 1'), 1);
  });

  it('refuses deep nesting in a result and in the codecs', async () => {
    const deep = 'local t = {} for i = 1, 5000 do t = {t} end ';
    await fails(`${deep} return t`, /^ERR reached lua stack limit/);
    await fails(`${deep} cjson.encode(t)`, /excessive nesting/);
    await fails('cjson.decode(("["):rep(1e5))', /too many nested/);
    await fails('cmsgpack.unpack(("\\145"):rep(1e5))', /too many nested/);
    await fails('cjson.encode_max_depth(1e6)', /between 1 and 1000/);
    await fails('local function f() return 1 + f() end f()', /stack overflow/);
  });

  it('keeps the writes of a script that raises an error', async () => {
    await fails('redis.call("set", KEYS[1], "new") error("late")', /late/);
    assert.equal(await node.call('GET', 'k'), 'new');
  });

  it('lets no script give an error on which a client would send it again', async () => {
    await fails('return {err = "MOVED 1 127.0.0.1:1"}', /^ERR MOVED/);
    await fails('error({err = "TRYAGAIN now"})', /^ERR TRYAGAIN/);
  });

  it('takes undeclared keys of its own slot, and of no other unless its shebang says so', async () => {
    assert.equal(await run('return redis.call("set", "{k}other", 1)', 'k'), 'OK');
    await fails('redis.call("get", "elsewhere")', /do not hash to the same slot/);
    await assert.rejects(run('redis.call("get", "a") redis.call("get", "b")'), /do not hash to the same slot/);
    await fails('redis.call("flushall")', /changes every slot/);
    assert.equal(await run('#!lua flags=allow-cross-slot-keys\nreturn redis.call("get", "k")', 'a'), 'old');
  });

  it('refuses to leave a write out of the log', () => fails('redis.set_repl(redis.REPL_NONE)', /only REPL_ALL/));

  it('passes every byte through, and logs text as data', async () => {
    const all = String.fromCharCode(...Array(256).keys());
    const code =
      'redis.log(redis.LOG_WARNING, "a\\nb") redis.call("set", KEYS[1], ARGV[1]) return redis.call("get", KEYS[1])';
    assert.equal(await transcript(node, ['EVAL', code, 1, all, all]), `$256\r\n${all}\r\n`);
    assert.match(node.readLog(), /a script says "a\\nb"/);
  });

  it('refuses a write that needs memory unless the script has begun to write', async () => {
    await node.call('CONFIG', 'SET', 'maxmemory', 1);
    try {
      await fails('redis.call("set", KEYS[1], 1)', /^OOM /);
      await fails('#!lua\nreturn 1', /^OOM allow-oom/);
      assert.equal(await run('redis.call("del", "{k}none") return redis.call("set", KEYS[1], 1)', 'k'), 'OK');
      assert.equal(await run('#!lua flags=allow-oom\nreturn redis.call("incr", KEYS[1])', 'k'), 2);
    } finally {
      await node.call('CONFIG', 'SET', 'maxmemory', 0);
    }
  });

  it('stops a library that does not finish loading, and keeps the others', async () => {
    await node.call('FUNCTION', 'LOAD', '#!lua name=good\nredis.register_function("one", function() return 1 end)');
    await refuses(node, ['FUNCTION', 'LOAD', '#!lua name=bad\nwhile true do end'], /FUNCTION LOAD timeout/);
    assert.equal(await node.call('FCALL', 'one', 0), 1);
  });
});
