import assert from 'node:assert/strict';
import { ProtocolError } from '#src/protocol/errors.js';
import { elementsOf, INCOMPLETE, ReplyFramer } from '#src/proxy/reply-framer.js';

const REPLIES = [
  '+OK\r\n',
  '-ERR no 12\r\n',
  ':-42\r\n',
  '$-1\r\n',
  '*-1\r\n',
  '*0\r\n',
  '$0\r\n\r\n',
  '$12\r\n*2\r\n$3\r\n+x\r\n\r\n',
  '_\r\n',
  ',-1.5\r\n',
  '#t\r\n',
  '=7\r\ntxt:abc\r\n',
  '%2\r\n+a\r\n*2\r\n:1\r\n$1\r\n\n\r\n+b\r\n~1\r\n*0\r\n',
  '*2\r\n*1\r\n$-1\r\n$2\r\nab\r\n',
];

describe('the framing of replies', () => {
  it('finds the same ends wherever the bytes are cut', () => {
    const bytes = Buffer.from(REPLIES.join(''));
    const expected = REPLIES.map((_, i) => REPLIES.slice(0, i + 1).join('').length);
    for (let size = 1; size <= bytes.length; size++) {
      const framer = new ReplyFramer();
      const ends = [];
      for (let offset = 0; offset < bytes.length; offset += size) {
        const chunk = bytes.subarray(offset, offset + size);
        for (let at = framer.findEnd(chunk, 0); at !== INCOMPLETE; at = framer.findEnd(chunk, at))
          ends.push(offset + at);
      }
      assert.deepEqual(ends, expected, `in chunks of ${size}`);
    }
  });

  it('takes an array apart', () => {
    assert.deepEqual(elementsOf(Buffer.from(`*${REPLIES.length}\r\n${REPLIES.join('')}`)).map(String), REPLIES);
  });

  it('refuses what is no reply', () => {
    for (const text of ['HTTP/1.1 400\r\n', '$x\r\n'])
      assert.throws(() => new ReplyFramer().findEnd(Buffer.from(text), 0), ProtocolError);
  });
});
