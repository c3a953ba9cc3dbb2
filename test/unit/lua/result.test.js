import assert from 'node:assert/strict';
import { Interpreter } from '#src/lua/interpreter.js';
import { Argv } from '#src/protocol/argv.js';
import { MAX_MESSAGE_BYTES } from '#src/protocol/limits.js';
import { ReplyWriter } from '#src/protocol/reply-writer.js';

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
