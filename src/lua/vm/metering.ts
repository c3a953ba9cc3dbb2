/*
 * Lua's own hooks see only its bytecode, so they cannot stop a pattern match that backtracks for hours. This rewrites
 * the interpreter's WebAssembly instead: every loop in it counts down one global, and calls an import at zero.
 */

const HEADER_BYTES = 8;
const GLOBAL_SECTION = 6;
const CODE_SECTION = 10;

const OP = { loop: 0x03, if: 0x04, end: 0x0b, call: 0x10, getGlobal: 0x23, setGlobal: 0x24 } as const;
const I32 = { type: 0x7f, const: 0x41, isZero: 0x45, subtract: 0x6b } as const;
const NO_RESULT = 0x40;
const MUTABLE = 1;
const BRANCH_TABLE = 0x0e;
const FLOAT_CONSTANT_BYTES = new Map([
  [0x43, 4],
  [0x44, 8],
]);

/** How many LEB128 numbers follow each opcode of WebAssembly 1.0, as `[first opcode, last opcode, count]`. */
const IMMEDIATES = [
  [0x00, 0x01, 0],
  [0x02, 0x04, 1],
  [0x05, 0x05, 0],
  [0x0b, 0x0b, 0],
  [0x0c, 0x0d, 1],
  [0x0f, 0x0f, 0],
  [0x10, 0x10, 1],
  [0x11, 0x11, 2],
  [0x1a, 0x1b, 0],
  [0x20, 0x24, 1],
  [0x28, 0x3e, 2],
  [0x3f, 0x42, 1],
  [0x45, 0xc4, 0],
] as const;

class Reader {
  at = 0;

  constructor(readonly bytes: Buffer) {}

  get isAtEnd(): boolean {
    return this.at >= this.bytes.length;
  }

  byte(): number {
    return this.bytes[this.at++]!;
  }

  number(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (!(byte & 0x80)) return value;
    }
  }

  /** A length, and that many bytes. */
  sized(): Buffer {
    const length = this.number();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }
}

/** Reads the same as a signed number, since the last byte stays below 0x40. */
function encoded(value: number): number[] {
  return value < 0x40 ? [value] : [0x80 | (value & 0x7f), ...encoded(value >>> 7)];
}

function sized(parts: readonly Uint8Array[]): Buffer {
  const content = Buffer.concat(parts);
  return Buffer.concat([Buffer.from(encoded(content.length)), content]);
}

function skipImmediates(input: Reader, opcode: number): void {
  const floatBytes = FLOAT_CONSTANT_BYTES.get(opcode);
  if (floatBytes) {
    input.at += floatBytes;
    return;
  }
  const count =
    opcode === BRANCH_TABLE
      ? input.number() + 1
      : IMMEDIATES.find(([first, last]) => first <= opcode && opcode <= last)?.[2];
  if (count === undefined) throw new Error(`the Lua interpreter has an instruction that cannot be metered: ${opcode}`);
  for (let i = 0; i < count; i++) input.number();
}

function meterFunction(body: Buffer, countdown: Buffer): Buffer {
  const input = new Reader(body);
  for (let localNumbers = 2 * input.number(); localNumbers > 0; localNumbers--) input.number();
  const parts: Buffer[] = [];
  let copiedTo = 0;
  while (!input.isAtEnd) {
    const opcode = input.byte();
    skipImmediates(input, opcode);
    if (opcode !== OP.loop) continue;
    parts.push(body.subarray(copiedTo, input.at), countdown);
    copiedTo = input.at;
  }
  return sized([...parts, body.subarray(copiedTo)]);
}

/** Makes the module call an import without a result, with zeros, after every `laps` laps of any of its loops. */
export function meterLoops(module: Buffer, callee: { index: number; argumentCount: number }, laps: number): Buffer {
  const input = new Reader(module.subarray(HEADER_BYTES));
  const output = [module.subarray(0, HEADER_BYTES)];
  const fullCount = [I32.const, ...encoded(laps)];
  let counter: number[] = [];
  while (!input.isAtEnd) {
    const id = input.byte();
    const section = new Reader(input.sized());
    let parts = [section.bytes];
    if (id === GLOBAL_SECTION) {
      const count = section.number();
      counter = encoded(count);
      const added = Buffer.from([I32.type, MUTABLE, ...fullCount, OP.end]);
      parts = [Buffer.from(encoded(count + 1)), section.bytes.subarray(section.at), added];
    } else if (id === CODE_SECTION) {
      const countdown = Buffer.from([
        ...[OP.getGlobal, ...counter, I32.const, 1, I32.subtract, OP.setGlobal, ...counter],
        ...[OP.getGlobal, ...counter, I32.isZero, OP.if, NO_RESULT],
        ...[...fullCount, OP.setGlobal, ...counter],
        ...Array.from({ length: callee.argumentCount }, () => [I32.const, 0]).flat(),
        ...[OP.call, ...encoded(callee.index), OP.end],
      ]);
      const bodies = Array.from({ length: section.number() }, () => meterFunction(section.sized(), countdown));
      parts = [Buffer.from(encoded(bodies.length)), ...bodies];
    }
    output.push(Buffer.from([id]), sized(parts));
  }
  return Buffer.concat(output);
}
