import fc from 'fast-check';

export const anyBytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((bytes) => Buffer.from(bytes));

/** A function that returns other bytes than it is given: with one flipped, inserted or removed, or cut short. */
export const mangling = fc
  .tuple(fc.constantFrom('flip', 'insert', 'remove', 'cut'), fc.noBias(fc.nat()), fc.integer({ min: 1, max: 255 }))
  .map(([kind, place, byte]) => {
    const mangle = (bytes) => {
      const at = place % bytes.length;
      const middle = { flip: [bytes[at] ^ byte], insert: [byte, bytes[at]], remove: [], cut: [] }[kind];
      return Buffer.from([...bytes.subarray(0, at), ...middle, ...(kind === 'cut' ? [] : bytes.subarray(at + 1))]);
    };
    return Object.assign(mangle, { toString: () => `${kind} at ${place} with ${byte}` });
  });
