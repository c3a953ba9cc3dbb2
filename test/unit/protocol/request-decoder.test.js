import assert from 'node:assert/strict';
import fc from 'fast-check';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { ProtocolError } from '#src/protocol/errors.js';
import { MAX_ARGUMENTS, MAX_INLINE_BYTES } from '#src/protocol/limits.js';
import { RequestDecoder } from '#src/protocol/request-decoder.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';

const bytes = (text) => Buffer.from(text, 'latin1');
const words = (argv) => Array.from({ length: argv.count }, (_, i) => argv.text(i));
const newDecoder = (protoMaxBulkLen = 2 ** 29) => new RequestDecoder({ protoMaxBulkLen });

/** The requests in these chunks, then the message of the error that ends them, if any. */
function decode(chunks, decoder = newDecoder()) {
  const results = [];
  try {
    for (const chunk of chunks) {
      decoder.push(chunk);
      for (let argv = decoder.next(); argv; argv = decoder.next()) results.push(words(argv));
    }
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    results.push(error.message);
  }
  return results;
}

function cut(input, sizes) {
  const chunks = [];
  for (let at = 0; at < input.length; at += chunks.at(-1).length) {
    chunks.push(input.subarray(at, at + sizes[chunks.length % sizes.length]));
  }
  return chunks;
}

function assertDecodesHoweverSplit(input, expected) {
  assert.deepEqual(decode(cut(input, [1])), expected);
  for (let at = 0; at <= input.length; at++) {
    assert.deepEqual(decode([input.subarray(0, at), input.subarray(at)]), expected, `split at ${at}`);
  }
}

describe('RequestDecoder', () => {
  it('joins the small chunks that pile up, and keeps their order among large ones', () => {
    const requests = Array.from({ length: 3000 }, (_, i) => ['ECHO', `${i}`.repeat(i % 100 === 0 ? 2000 : 1)]);
    const input = Buffer.concat(requests.map(encodeRequest));
    const chunks = cut(input, [...Array(5000).fill(3), 9000]);
    const decoder = newDecoder();
    for (const chunk of chunks) decoder.push(chunk);
    assert.equal(decoder.bufferedBytes, input.length);
    assert.ok(decoder.heapBytes < input.length / 20, `${chunks.length} chunks take ${decoder.heapBytes} bytes`);
    assert.deepEqual(decode([bytes('PING\r\n')], decoder), [...requests, ['PING']]);
    assert.deepEqual([decoder.bufferedBytes, decoder.heapBytes], [0, 0]);
  });

  it('reads a pipeline of arrays and inline requests, split at every byte', () => {
    const input = '*2\r\n$3\r\nGET\r\n$4\r\n\r\n\xff\0\r\nPING\r\n\r\n*0\r\n*-1\r\n  \n*1\r\n$0\r\n\r\nECHO  a\tb\n';
    assertDecodesHoweverSplit(bytes(input), [['GET', '\r\n\xff\0'], ['PING'], [''], ['ECHO', 'a', 'b']]);
  });

  it('unquotes inline arguments', () => {
    const line = String.raw`SET "a b" 'c\'d\n' "\x41\xZZ\n\"\\" x"y z" "" HTTP/1.1`;
    assertDecodesHoweverSplit(bytes(`${line}\r\n`), [['SET', 'a b', "c'd\\n", 'AxZZ\n"\\', 'xy z', '', 'HTTP/1.1']]);
  });

  for (const [input, complaint] of [
    ['*2147483648\r\n', 'invalid multibulk length'],
    [`*${MAX_ARGUMENTS + 1}\r\n`, 'invalid multibulk length'],
    ['*\r\n', 'invalid multibulk length'],
    ['*01\r\n', 'invalid multibulk length'],
    ['*1\rx', 'invalid multibulk length'],
    [`*${'1'.repeat(30)}`, 'invalid multibulk length'],
    ['*1\r\n$-1\r\n', 'invalid bulk length'],
    ['*1\r\n$-0\r\n', 'invalid bulk length'],
    ['*1\r\n$2147483648\r\n', 'invalid bulk length'],
    ['*1\r\n$1x\r\n', 'invalid bulk length'],
    ['*1\r\n*1\r\n', "expected '$', got '*'"],
    ['*1\r\n\n', "expected '$', got '\\x0a'"],
    ['*1\r\n$1\r\nabc', 'expected CRLF after a bulk string'],
    ['SET "a\r\n', 'unbalanced quotes in request'],
    ["SET 'a'b\r\n", 'unbalanced quotes in request'],
    ['GET / HTTP/1.1\r\nFLUSHALL\r\n', 'this port speaks RESP, not HTTP'],
    ['POST /x HTTP/1.0\r\n\r\nFLUSHALL\r\n', 'this port speaks RESP, not HTTP'],
    ['SET /x HTTP/1.1\r\n', 'this port speaks RESP, not HTTP'],
    ['OPTIONS * HTTP/1.1\r\n', 'this port speaks RESP, not HTTP'],
    ['Host: localhost\r\n', 'this port speaks RESP, not HTTP'],
  ]) {
    it(`refuses ${JSON.stringify(input)}, after the request before it`, () => {
      assertDecodesHoweverSplit(bytes(`PING\r\n${input}`), [['PING'], `Protocol error: ${complaint}`]);
    });
  }

  it('takes an inline request up to its limit, and refuses a longer one before it ends', () => {
    const longest = 'a'.repeat(MAX_INLINE_BYTES);
    assert.deepEqual(decode(cut(bytes(`${longest}\r\n`), [MAX_INLINE_BYTES + 1])), [[longest]]);
    assert.deepEqual(decode(cut(bytes(`${longest}a`), [7])), ['Protocol error: too big inline request']);
  });

  it('follows a change of the bulk limit', () => {
    const limits = { protoMaxBulkLen: 4 };
    const decoder = new RequestDecoder(limits);
    assert.deepEqual(decode([encodeRequest(['PING'])], decoder), [['PING']]);
    limits.protoMaxBulkLen = 3;
    assert.deepEqual(decode([encodeRequest(['PING'])], decoder), ['Protocol error: invalid bulk length']);
  });

  it('spends no memory on lengths that are only announced', () => {
    const decoder = newDecoder();
    const before = process.memoryUsage().arrayBuffers;
    assert.deepEqual(decode(cut(bytes(`*1000000\r\n$500000000\r\n${'x'.repeat(1000)}`), [10]), decoder), []);
    assert.ok(process.memoryUsage().arrayBuffers - before < 2 ** 20);
  });

  it('joins a 100 MB value from socket-sized chunks, and then lets go of it', () => {
    const value = Buffer.alloc(100 * 2 ** 20, 'abcdefg');
    const decoder = newDecoder();
    let argv;
    for (const chunk of cut(Buffer.concat([encodeRequest(['SET', 'k', value]), bytes('*1\r\n$4\r\nPI')]), [65536])) {
      decoder.push(chunk);
      argv = decoder.next();
    }
    assert.ok(argv.bytes(2).equals(value));
    assert.equal(decoder.next(), undefined);
    assert.equal(argv.buffer.length, 0);
    decoder.push(bytes('NG\r\n'));
    assert.deepEqual(words(decoder.next()), ['PING']);
    assert.ok(argv.buffer.buffer.byteLength < 2 ** 16);
  });

  it('keeps a request valid across pushes, and hands over the rest', () => {
    const decoder = newDecoder();
    decoder.push(bytes('*1\r\n$4\r\nPE'));
    decoder.push(bytes('ER\r\n\x01\x02'));
    const argv = decoder.next();
    decoder.push(bytes('\x03'));
    assert.deepEqual(words(argv), ['PEER']);
    assert.equal(decoder.bufferedBytes, 3);
    assert.deepEqual(decoder.takeRest(), bytes('\x01\x02\x03'));
    assert.equal(decoder.bufferedBytes, 0);
  });

  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });

  it('reads back any requests however they are cut, and leaves the chunks alone', () => {
    const argument = fc.uint8Array({ maxLength: 60 }).map((array) => Buffer.from(array).toString('latin1'));
    const property = fc.property(fc.array(fc.array(argument, { minLength: 1 })), sizes, (requests, sizes) => {
      const input = Buffer.concat(requests.map(encodeRequest));
      const decoder = newDecoder();
      assert.deepEqual(decode(cut(input, sizes), decoder), requests);
      assert.equal(decoder.bufferedBytes, 0);
      assert.deepEqual(input, Buffer.concat(requests.map(encodeRequest)));
    });
    fc.assert(property, fuzzOptions(300));
  });

  it('gives the same requests and error for any bytes, however they are cut', () => {
    const tokens = [
      '*',
      '$',
      '\r\n',
      '\r',
      '\n',
      '-',
      '0',
      '1',
      '2',
      ' ',
      '"',
      "'",
      '\\',
      'x',
      '*2\r\n',
      '$1\r\na\r\n',
    ];
    const property = fc.property(fc.array(fc.constantFrom(...tokens), { size: 'medium' }), sizes, (parts, sizes) => {
      const input = bytes(parts.join(''));
      const whole = decode([input]);
      assert.deepEqual(decode(cut(input, sizes)), whole);
      assert.deepEqual(decode(cut(input, [1])), whole);
    });
    fc.assert(property, fuzzOptions(1000));
  });
});
