import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Interpreter } from '#src/lua/interpreter.js';
import { Argv } from '#src/protocol/argv.js';
import { MAX_MESSAGE_BYTES } from '#src/protocol/limits.js';
import { ReplyWriter } from '#src/protocol/reply-writer.js';

const IN_WORKER = `
const { parentPort, workerData: { code, urls } } = require('node:worker_threads');
Promise.all(urls.map((url) => import(url))).then(([{ Interpreter }, { Argv }, { ReplyWriter }]) => {
  const lua = new Interpreter('scripts', { tick() {}, admitMemory: () => 2 ** 28 }, () => {}, 1);
  const reply = new ReplyWriter();
  const argv = Argv.of(['EVAL', code, '0']);
  lua.run(lua.compileScript(Buffer.from(code)), { name: 'x', argv, keyCount: 0, host: { protocol: 2 }, reply });
  parentPort.postMessage(reply.length > 100 ? reply.length : reply.take().toString());
});`;
const MODULES = ['#src/lua/interpreter.js', '#src/protocol/argv.js', '#src/protocol/reply-writer.js'];
const MB = 1024 * 1024;

/** Gives the reply, or the length of a long one. */
async function inSmallHeap(code) {
  const workerData = { code, urls: MODULES.map((name) => import.meta.resolve(name)) };
  const worker = new Worker(IN_WORKER, { eval: true, workerData, resourceLimits: { maxOldGenerationSizeMb: 24 } });
  try {
    return (await once(worker, 'message'))[0];
  } finally {
    await worker.terminate();
  }
}

// No limit of a script sees the JavaScript heap, and a node whose heap is full ends.
describe("a script's long text takes no heap object for each character", () => {
  it('in an error of many words', async () => {
    assert.equal(await inSmallHeap('return #redis.error_reply(("a "):rep(1e3):rep(5e3)).err'), `:${MB}\r\n`);
  });

  it('in a status of many lines', async () => {
    assert.equal(await inSmallHeap('return {ok = ("a\\n"):rep(1e3):rep(5e3)}'), MB + 3);
  });

  it('in a format of many conversions', async () => {
    assert.equal(await inSmallHeap('return #(("%%"):rep(1e6) .. "%d"):format(2^40)'), ':1000013\r\n');
  });

  it('in JSON of many escapes', async () => {
    assert.equal(await inSmallHeap(`return #cjson.decode('"' .. ([[a\\n]]):rep(1e6) .. '"')`), ':2000000\r\n');
  });
});

describe("a script's result", () => {
  it('ends at the longest reply, also if it has only statuses', () => {
    const filled = MAX_MESSAGE_BYTES - 100;
    const reply = new (class extends ReplyWriter {
      get length() {
        return filled + super.length;
      }
      truncate(length) {
        super.truncate(length - filled);
      }
    })();
    const code = 'local t = {} for i = 1, 100 do t[i] = {ok = "fine"} end return t';
    const lua = new Interpreter('scripts', { tick() {}, admitMemory: () => 2 ** 28 }, assert.fail, 1);
    const argv = Argv.of(['EVAL', code, '0']);
    lua.run(lua.compileScript(Buffer.from(code)), { name: 'x', argv, keyCount: 0, host: { protocol: 2 }, reply });
    assert.match(reply.take().toString(), /^-ERR reply is longer than/);
  });
});
