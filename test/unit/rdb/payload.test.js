import assert from 'node:assert/strict';
import fc from 'fast-check';
import { crc64 } from '#src/rdb/crc64.js';
import { RdbError, RdbFooterError } from '#src/rdb/errors.js';
import { PayloadWriter, readPayload } from '#src/rdb/payload.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mangling } from '../../support/generators/mangle.js';
import {
  BAD_VALUES,
  bytes,
  EXPANSION_LIMIT,
  littleEndian,
  SOUND_VALUES,
  sealed,
  string,
} from '../../support/generators/rdb-payloads.js';

function read(payload) {
  const value = { type: undefined, content: [] };
  const seen = new Set();
  const adder =
    (type) =>
    (...parts) => {
      const texts = parts.map((part) =>
        Buffer.isBuffer(part) ? part.toString('latin1') : `${part}`.replace('Infinity', 'inf'),
      );
      value.type = type;
      value.content.push(...texts);
      return seen.size < seen.add(texts[0]).size;
    };
  const [string, listElement, setMember, hashField, sortedSetMember] = ['string', 'list', 'set', 'hash', 'zset'].map(
    adder,
  );
  const stream = () => {
    const add = adder('stream');
    return new Proxy({}, { get: () => add });
  };
  readPayload(
    payload,
    { string, listElement, setMember, hashField, expiringHash() {}, expiringField: hashField, sortedSetMember, stream },
    { maxBytes: EXPANSION_LIMIT },
  );
  return value;
}

describe('RDB payloads', () => {
  it("have the checksum of CRC-64/REDIS's check value, also in two steps", () => {
    assert.equal(crc64(Buffer.from('123456789')), 0xe9c6d914c4b8d9can);
    assert.equal(crc64(Buffer.from('456789'), crc64(Buffer.from('123'))), 0xe9c6d914c4b8d9can);
  });

  for (const [name, body, type, content] of SOUND_VALUES) {
    it(`may hold ${name}`, () => assert.deepEqual(read(sealed(body)), { type, content }));
  }

  it("may end a listpack's entry with its size in the form of Redis 7, or in the shorter one of Valkey 9", () => {
    for (const [size, shortForm] of [
      [2 ** 14 - 1, [0x7f, 0xff]],
      [2 ** 21 - 1, [0x7f, 0xff, 0xff]],
    ]) {
      const long = 'x'.repeat(size - 5);
      const listEndingIn = (form) => {
        const entries = bytes(0xf0, littleEndian(long.length, 4), long, form, 7, 1);
        return sealed(bytes(18, 1, 2, string(littleEndian(entries.length + 7, 4), 2, 0, entries, 0xff)), 11);
      };
      for (const form of [shortForm, [0, shortForm.map(() => 0xff)]])
        assert.deepEqual(read(listEndingIn(form)), { type: 'list', content: [long, '7'] });
      assert.throws(() => read(listEndingIn(shortForm.with(0, 0x7e))), /entry with a false size/);
    }
  });

  it('are refused with the cause when they are bad', () => {
    for (const [body, cause] of BAD_VALUES) assert.throws(() => read(sealed(body)), cause, body.toString('hex', 0, 40));
  });

  it("are read up to Redis 8.8's version and in Valkey 9's, and only with the right checksum", () => {
    const [, body, , content] = SOUND_VALUES.at(-1);
    for (const version of [12, 13, 14, 80]) assert.deepEqual(read(sealed(body, version)).content, content);
    for (const version of [15, 79, 81]) assert.throws(() => read(sealed(body, version)), RdbFooterError);
    assert.throws(() => read(sealed(bytes(28, 0), 14)), /arrays are not supported/);
    assert.throws(() => read(sealed(bytes(28, 0), 80)), /the type 28 is unknown/);
    const property = fc.property(mangling, (mangle) => assert.throws(() => read(mangle(sealed(body))), RdbFooterError));
    fc.assert(property, fuzzOptions(200));
  });

  it('give a value or an RdbError, however they were damaged before their checksum was made', () => {
    const bodies = fc.constantFrom(...SOUND_VALUES.map(([, body]) => body));
    const property = fc.property(bodies, fc.array(mangling, { minLength: 1, maxLength: 3 }), (body, mangles) => {
      const payload = sealed(mangles.reduce((bytes, mangle) => (bytes.length > 0 ? mangle(bytes) : bytes), body));
      try {
        return read(payload).content.length > 0;
      } catch (error) {
        if (!(error instanceof RdbError)) throw error;
      }
    });
    fc.assert(property, fuzzOptions(5000));
  });

  it('read back as they were written', () => {
    const nearPower = fc
      .tuple(fc.constantFrom(1, -1), fc.nat(33), fc.nat(2))
      .map(([sign, n, d]) => `${sign * 2 ** n + d - 1}`);
    const text = fc.oneof(
      nearPower,
      fc.string(),
      fc.constantFrom(63, 64, 16_383, 16_384).map((n) => 'x'.repeat(n)),
    );
    const property = fc.property(fc.array(text, { minLength: 1 }), (content) => {
      const writer = new PayloadWriter(1, 2 ** 20);
      writer.length(content.length);
      for (const element of content) writer.string(Buffer.from(element));
      assert.deepEqual(read(writer.finish()), { type: 'list', content });
    });
    fc.assert(property, fuzzOptions(200));
  });

  it('are not written beyond their limit', () => {
    assert.throws(() => new PayloadWriter(0, 100).string(Buffer.alloc(100)), /longer than 100 bytes/);
  });
});
