export const NO_BYTES: Buffer = Buffer.alloc(0);

export const CR = 0x0d;
export const LF = 0x0a;

// A native copy needs a new view of its source, and takes about 50 ns however short it is. A loop takes 1.2 ns a
// byte, or 0.3 ns with a DataView's words, and allocates nothing.
const MAX_LOOP_COPY_BYTES = 48;
const MAX_WORD_COPY_BYTES = 256;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export const NO_VIEW = viewOf(NO_BYTES);

/** Like `copyBytes`, and faster for values of a usual size. */
export function copyView(source: DataView, start: number, end: number, target: DataView, at: number): void {
  if (end - start > MAX_WORD_COPY_BYTES) {
    const bytes = new Uint8Array(source.buffer, source.byteOffset + start, end - start);
    new Uint8Array(target.buffer, target.byteOffset, target.byteLength).set(bytes, at);
    return;
  }
  let from = start;
  let to = at;
  for (; from + 8 <= end; from += 8, to += 8) {
    target.setInt32(to, source.getInt32(from, true), true);
    target.setInt32(to + 4, source.getInt32(from + 4, true), true);
  }
  while (from < end) target.setUint8(to++, source.getUint8(from++));
}

/** Copies `source[start, end)` to `target` at `at`. The two ranges must not overlap. */
export function copyBytes(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  if (end - start > MAX_LOOP_COPY_BYTES) {
    Buffer.prototype.copy.call(source, target, at, start, end);
    return;
  }
  for (let from = start, to = at; from < end; from++, to++) target[to] = source[from]!;
}

export function equalBytes(a: Uint8Array, aStart: number, b: Uint8Array, bStart: number, length: number): boolean {
  for (let i = 0; i < length; i++) if (a[aStart + i] !== b[bStart + i]) return false;
  return true;
}

/** ASCII only, so that no other byte of a user's text is ever changed. */
export function lowerCaseByte(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte + 0x20 : byte;
}
