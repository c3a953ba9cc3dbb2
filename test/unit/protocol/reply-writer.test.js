import assert from 'node:assert/strict';
import { CommandError } from '#src/protocol/errors.js';
import { MAX_MESSAGE_BYTES } from '#src/protocol/limits.js';
import { ReplyWriter } from '#src/protocol/reply-writer.js';

describe('ReplyWriter', () => {
  for (const [method, args, resp2, resp3 = resp2] of [
    ['ok', [], '+OK'],
    ['simple', ['a\nb'], '+a b'],
    ['error', ['ERR \r\n+OK \u010d\u010a\xff'], '-ERR   +OK ??\xff'],
    ['integer', [0], ':0'],
    ['integer', [2 ** 31 - 1], ':2147483647'],
    ['integer', [2 ** 31], ':2147483648'],
    ['integer', [-(2n ** 63n)], ':-9223372036854775808'],
    ['bulk', [Uint8Array.of(1, 2, 255, 4), 1, 3], '$2\r\n\x02\xff'],
    ['bulkText', [''], '$0\r\n'],
    ['nil', [], '$-1', '_'],
    ['nilArray', [], '*-1', '_'],
    ['array', [10], '*10'],
    ['map', [2], '*4', '%2'],
    ['value', [[1, undefined, 'a']], '*3\r\n:1\r\n$-1\r\n$1\r\na', '*3\r\n:1\r\n_\r\n$1\r\na'],
    ['value', [{ a: [{}] }], '*2\r\n$1\r\na\r\n*1\r\n*0', '%1\r\n$1\r\na\r\n*1\r\n%0'],
    ['set', [2], '*2', '~2'],
    ['push', [2], '*2', '>2'],
    ['double', [0.1], '$3\r\n0.1', ',0.1'],
    ['double', [Number.NEGATIVE_INFINITY], '$4\r\n-inf', ',-inf'],
    ['verbatim', ['a\r\n'], '$3\r\na\r\n', '=7\r\ntxt:a\r\n'],
  ]) {
    it(`writes ${method} as ${JSON.stringify(resp3)}`, () => {
      const reply = new ReplyWriter();
      reply[method](...args);
      reply.protocol = 3;
      reply[method](...args);
      assert.equal(reply.take().toString('latin1'), `${resp2}\r\n${resp3}\r\n`);
    });
  }

  it('never changes bytes that it has handed over', () => {
    const reply = new ReplyWriter();
    const texts = Array.from({ length: 400 }, (_, i) => String(i).repeat((i * i) % 9000));
    const taken = texts.map((text) => {
      reply.bulkText(text);
      const { length } = reply;
      reply.bulkText(text.repeat(5));
      reply.truncate(length);
      return reply.take();
    });
    assert.deepEqual(
      taken.map(String),
      texts.map((text) => `$${text.length}\r\n${text}\r\n`),
    );
  });

  it('does not reuse the buffer of a large reply', () => {
    const reply = new ReplyWriter();
    reply.bulk(Buffer.alloc(2 ** 20));
    reply.take();
    reply.ok();
    assert.ok(reply.take().buffer.byteLength < 2 ** 16);
  });

  it('refuses to grow past its limit', () => {
    const reply = new ReplyWriter();
    reply.ok();
    assert.throws(() => reply.bulkPieces(MAX_MESSAGE_BYTES, []), CommandError);
    assert.equal(reply.take().toString(), '+OK\r\n');
  });
});
