import { type ByteReader, integerText } from './byte-reader.js';
import { COMPRESSED_STRING, INTEGER_STRING, LENGTH_14_BITS, LENGTH_32_BITS, LENGTH_64_BITS } from './format.js';
import { decompress } from './lzf.js';

export interface ExpansionLimit {
  /** For all the compressed strings of one value together. It also limits the members that they hold. */
  readonly maxBytes: number;
  /** Told before the work of expanding a string. */
  onExpand?(bytes: number): void;
}

/** Reads the lengths and the strings that all else in the format is made of. */
export class StringReader {
  protected expandedBytes = 0;

  constructor(
    protected readonly input: ByteReader,
    protected readonly limit: ExpansionLimit,
  ) {}

  length(first = this.input.byte()): number {
    const { input } = this;
    if (first < LENGTH_14_BITS) return first;
    if (first < LENGTH_32_BITS) return ((first - LENGTH_14_BITS) << 8) | input.byte();
    if (first === LENGTH_32_BITS) return input.bigEndian32();
    input.expect(first === LENGTH_64_BITS, 'has a length of an unknown kind');
    return input.bigEndian32() * 2 ** 32 + input.bigEndian32();
  }

  string(): Buffer {
    const { input, limit } = this;
    const first = input.byte();
    if (first >= INTEGER_STRING && first < COMPRESSED_STRING)
      return integerText(input.signed(1 << (first - INTEGER_STRING)));
    if (first !== COMPRESSED_STRING) return input.take(this.length(first));
    const compressedLength = this.length();
    const length = this.length();
    const compressed = input.take(compressedLength);
    this.expandedBytes += length;
    if (this.expandedBytes > limit.maxBytes) input.fail(`expands to more than ${limit.maxBytes} bytes`);
    limit.onExpand?.(length);
    return decompress(compressed, length);
  }
}
