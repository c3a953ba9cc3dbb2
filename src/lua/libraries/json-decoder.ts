import { ByteWriter } from '../../protocol/byte-writer.js';
import { type Lua, LuaError } from '../vm/lua.js';
import { ARRAY_MARK, type JsonSettings } from './json-settings.js';

/** The names are those that cjson's errors use. */
const PUNCTUATION: Record<string, string> = {
  '{': 'T_OBJ_BEGIN',
  '}': 'T_OBJ_END',
  '[': 'T_ARR_BEGIN',
  ']': 'T_ARR_END',
  ':': 'T_COLON',
  ',': 'T_COMMA',
  '\0': 'T_END',
};
/** What the letter after a backslash stands for. */
export const SHORT_ESCAPES = new Map(
  Object.entries({ '"': '"', '\\': '\\', '/': '/', b: '\b', t: '\t', n: '\n', f: '\f', r: '\r' }),
);

const SPACE = /[ \t\n\r]*/y;
const PLAIN_RUN = /[^"\\\0]*/y;
const WORD = /true|false|null/y;
/** A whole code point: a pair of surrogates, or a unit that is neither. */
const UNICODE_ESCAPE = /\\ud[89ab][\da-f]{2}\\ud[c-f][\da-f]{2}|\\u(?!d[89a-f])[\da-f]{4}/iy;
/** The start of what C reads as a number, and JSON does not. */
const NOT_JSON = /\+|-?(0[x\d]|inf|nan)/iy;
const C_NUMBER = /[+-]?(0x[\da-f]+|inf(inity)?|nan|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)/iy;

function parseNumber(text: string): number {
  const digits = text.replace(/^[+-]/, '');
  const magnitude = /^i/i.test(digits) ? Infinity : Number(digits);
  return text[0] === '-' ? -magnitude : magnitude;
}

/** Reads JSON onto Lua's stack. A token that is a plain value is pushed as soon as it is read. */
export class JsonDecoder {
  private at = 0;
  /** The last token's name, or what is wrong with it. */
  private token = '';
  private tokenAt = 0;
  private isValue = false;
  /** A string that grew by one escape at a time would take a heap object for each. */
  private readonly unescaped = new ByteWriter();

  constructor(
    private readonly lua: Lua,
    private readonly text: string,
    private readonly settings: JsonSettings,
  ) {}

  document(): void {
    this.advance();
    this.value(0);
    if (this.advance() !== 'T_END') throw this.unexpected('the end');
  }

  private value(depth: number): void {
    if (this.isValue) return;
    const isObject = this.token === 'T_OBJ_BEGIN';
    if (!isObject && this.token !== 'T_ARR_BEGIN') throw this.unexpected('value');
    if (depth >= this.settings.decodeMaxDepth)
      throw new LuaError(`Found too many nested data structures (${depth + 1}) at character ${this.at}`);
    const end = isObject ? 'T_OBJ_END' : 'T_ARR_END';
    this.lua.pushTable();
    if (!isObject && this.settings.marksArrays) this.markAsArray();
    if (this.advance() === end) return;
    for (let position = 1; ; position++) {
      if (isObject) this.key();
      this.value(depth + 1);
      if (isObject) this.lua.setPair();
      else this.lua.setElement(position);
      if (this.advance() === end) return;
      if (this.token !== 'T_COMMA') throw this.unexpected(`comma or ${isObject ? 'object' : 'array'} end`);
      this.advance();
    }
  }

  /** Each array gets a metatable of its own, so that no script can change another's. */
  private markAsArray(): void {
    const { lua } = this;
    lua.pushTable(0, 1);
    lua.pushBoolean(true);
    lua.setField(ARRAY_MARK);
    lua.api.lua_setmetatable(lua.state, -2);
  }

  private key(): void {
    if (this.token !== 'T_STRING') throw this.unexpected('object key string');
    if (this.advance() !== 'T_COLON') throw this.unexpected('colon');
    this.advance();
  }

  private unexpected(wanted: string): LuaError {
    return new LuaError(`Expected ${wanted} but found ${this.token} at character ${this.tokenAt + 1}`);
  }

  private advance(): string {
    const { lua } = this;
    lua.descend();
    this.take(SPACE);
    this.tokenAt = this.at;
    const { top } = lua;
    this.token = this.readToken(this.text[this.at] ?? '\0');
    this.isValue = lua.top > top;
    return this.token;
  }

  private readToken(first: string): string {
    const { lua } = this;
    const punctuation = PUNCTUATION[first];
    if (punctuation || first === '"') this.at++;
    if (punctuation || first === '"') return punctuation ?? this.readString();
    const word = this.take(WORD);
    if (word === 'null') lua.api.lua_pushlightuserdata(lua.state, 0);
    else if (word) lua.pushBoolean(word === 'true');
    if (word) return word === 'null' ? 'T_NULL' : 'T_BOOLEAN';
    NOT_JSON.lastIndex = this.at;
    const isLenient = NOT_JSON.test(this.text);
    const isAllowed = !isLenient || this.settings.decodeInvalid !== 0;
    if (!/[-\d]/.test(first) && !(isLenient && isAllowed)) return 'invalid token';
    const number = isAllowed && this.take(C_NUMBER);
    if (!number) return 'invalid number';
    lua.pushNumber(parseNumber(number));
    return 'T_NUMBER';
  }

  private readString(): string {
    const { unescaped } = this;
    let plain = this.take(PLAIN_RUN);
    for (; this.text[this.at] !== '"'; plain = this.take(PLAIN_RUN)) {
      this.lua.spend();
      const letter = this.text[this.at + 1] ?? '';
      let escaped = this.text[this.at] === '\\' ? SHORT_ESCAPES.get(letter) : undefined;
      if (escaped) this.at += 2;
      else if (letter === 'u') escaped = this.readCodePoint();
      if (escaped === undefined) {
        this.tokenAt = this.at;
        if (this.text[this.at] !== '\\') return 'unexpected end of string';
        return letter === 'u' ? 'invalid unicode escape code' : 'invalid escape code';
      }
      unescaped.text(plain);
      unescaped.text(escaped);
    }
    this.at++;
    if (unescaped.length === 0) this.lua.pushText(plain);
    else {
      unescaped.text(plain);
      this.lua.pushBytes(unescaped.take());
    }
    return 'T_STRING';
  }

  private readCodePoint(): string | undefined {
    const units = this.take(UNICODE_ESCAPE).split(/\\u/i).slice(1);
    if (units.length === 0) return undefined;
    return Buffer.from(String.fromCharCode(...units.map((unit) => Number.parseInt(unit, 16)))).toString('latin1');
  }

  private take(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.text)) return '';
    const start = this.at;
    this.at = pattern.lastIndex;
    return this.text.slice(start, this.at);
  }
}
