// Peer frames built by hand, so that they can be wrong.

export const APPEND = 1;
export const HEARTBEAT = 4;

export function prefix(headBytes, tailBytes) {
  const bytes = Buffer.alloc(8);
  bytes.writeUInt32BE(headBytes, 0);
  bytes.writeUInt32BE(tailBytes, 4);
  return bytes;
}

export function headOf(code, numbers) {
  const head = Buffer.alloc(1 + 6 * numbers.length, code);
  for (const [i, number] of numbers.entries()) head.writeUIntBE(number, 1 + 6 * i, 6);
  return head;
}

export const framed = (head, tail = Buffer.alloc(0)) => Buffer.concat([prefix(head.length, tail.length), head, tail]);
