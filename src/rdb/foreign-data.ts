// What a file may have that a node cannot hold. Each function reads to the end of it, so that the rest can be imported.
import type { ByteReader } from './byte-reader.js';
import { TYPE, VERSION } from './format.js';
import type { StringReader } from './string-reader.js';
import type { ValueReader } from './value-reader.js';

const NAME_DIGITS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const MODULE_ITEM = { end: 0, signed: 1, unsigned: 2, float: 3, double: 4, string: 5 } as const;
const ARRAY_ELEMENT = { string: 0, integer: 1, double: 2, shortString: 3 } as const;
const MAX_METADATA_CLASSES = 7;

/** An id of `idBits` starts with a name, at 6 bits for each character. */
function nameIn(id: bigint, idBits: number, length: number): string {
  return Array.from({ length }, (_, i) => NAME_DIGITS[Number((id >> BigInt(idBits - 6 * (i + 1))) & 63n)]).join('');
}

function skipModuleItems(input: ByteReader, strings: StringReader): void {
  for (let item = strings.length(); item !== MODULE_ITEM.end; item = strings.length()) {
    if (item === MODULE_ITEM.signed || item === MODULE_ITEM.unsigned) strings.length();
    else if (item === MODULE_ITEM.float || item === MODULE_ITEM.double) input.take(item === MODULE_ITEM.float ? 4 : 8);
    else if (item === MODULE_ITEM.string) strings.string();
    else input.fail("has an item of an unknown kind in a module's data");
  }
}

/** Returns the name of the module's type. */
export function skipModuleValue(input: ByteReader, values: ValueReader): string {
  const id = BigInt(values.uint64());
  skipModuleItems(input, values);
  return nameIn(id, 64, 9);
}

/** What modules have attached to one key, from behind its opcode. Returns the names of its classes. */
export function skipKeyMetadata(input: ByteReader, strings: StringReader): string[] {
  const length = strings.length();
  input.expect(length <= MAX_METADATA_CLASSES, 'has a key with too many classes of metadata');
  return Array.from({ length }, () => {
    const id = BigInt(input.unsigned(4));
    skipModuleItems(input, strings);
    return nameIn(id, 32, 4);
  });
}

/** A count, a flag for whether the index of the next insertion follows, and then each element's index, kind and value. */
function skipArray(input: ByteReader, strings: StringReader): void {
  let left = strings.length();
  if (strings.length() !== 0) strings.length();
  for (; left > 0; left--) {
    strings.length();
    const kind = strings.length();
    if (kind === ARRAY_ELEMENT.string || kind === ARRAY_ELEMENT.shortString) strings.string();
    else if (kind === ARRAY_ELEMENT.integer || kind === ARRAY_ELEMENT.double) input.take(8);
    else input.fail('has an element of an unknown kind in an array');
  }
}

/** Returns what completes "keys that hold…". For any other type it reads nothing, and returns undefined. */
export function skipForeignValue(type: number, input: ByteReader, values: ValueReader): string | undefined {
  if (type === TYPE.module) return `the module type ${skipModuleValue(input, values)}`;
  if (type === TYPE.hashZipmap) {
    values.string();
    return 'a zipmap from before Redis 2.6';
  }
  if (type !== TYPE.array || values.version === VERSION.valkey9) return undefined;
  skipArray(input, values);
  return 'an array';
}
