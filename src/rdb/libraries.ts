import { RdbError } from './errors.js';
import { OPCODE } from './format.js';
import { openPayload, PayloadWriter } from './payload.js';
import { StringReader } from './string-reader.js';

// What FUNCTION DUMP gives: for each library an opcode and its code, and then the footer of any payload.

export function writeLibraries(codes: readonly Buffer[]): Buffer {
  const payload = new PayloadWriter(undefined, Infinity);
  for (const code of codes) {
    payload.opcode(OPCODE.library);
    payload.string(code);
  }
  return payload.finish();
}

/** Throws RdbError unless the payload is sound, and expands to `maxBytes` at most. */
export function readLibraries(payload: Buffer, maxBytes: number): Buffer[] {
  const input = openPayload(payload);
  const strings = new StringReader(input, { maxBytes });
  const codes: Buffer[] = [];
  while (input.remaining > 0) {
    if (input.byte() !== OPCODE.library) throw new RdbError('given type is not a function');
    codes.push(Buffer.from(strings.string()));
  }
  return codes;
}
