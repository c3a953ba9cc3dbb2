import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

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
