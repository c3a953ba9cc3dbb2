import { isUtf8 } from 'node:buffer';
import { ConfigError } from './config-error.js';
import type { Directive } from './directives.js';

interface DecodedLine {
  readonly text: string;
  readonly isLatin1: boolean;
}

/** UTF-16 as a string, and anything else with one character for each byte. */
function decodeWide(bytes: Buffer, file: string): { text: string; isUtf16: boolean } {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE(0) : undefined;
  // Option names and `#` are ASCII, so UTF-16 without a mark shows as a zero in the first pair of bytes.
  const littleEndian = mark === 0xfffe || (bytes[0] !== 0 && bytes[1] === 0);
  const bigEndian = mark === 0xfeff || (bytes[0] === 0 && bytes[1] !== 0);
  const isUtf16 = littleEndian || bigEndian;
  if (!isUtf16 || bytes.length % 2 === 0) {
    const text = (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString(isUtf16 ? 'utf16le' : 'latin1');
    if (!/[\0\p{Cs}]/u.test(text)) return { text: text.replace(isUtf16 ? /^\ufeff/ : /^\xef\xbb\xbf/, ''), isUtf16 };
  }
  throw new ConfigError(`${file}: this is not text in UTF-8, UTF-16 or Latin-1; save it as UTF-8`);
}

/** UTF-8 or Latin-1 is chosen for each line, so that a stray byte in a comment cannot change a path elsewhere. */
export function decodeLines(bytes: Buffer, file: string): { lines: DecodedLine[]; newline: string } {
  const { text, isUtf16 } = decodeWide(bytes, file);
  const lines = text.split(/\r\n|\r|\n/).map((line) => {
    if (isUtf16) return { text: line, isLatin1: false };
    const lineBytes = Buffer.from(line, 'latin1');
    return isUtf8(lineBytes) ? { text: lineBytes.toString(), isLatin1: false } : { text: line, isLatin1: true };
  });
  if (lines.at(-1)?.text === '') lines.pop();
  return { lines, newline: text.includes('\r\n') ? '\r\n' : '\n' };
}

const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };

function unescapeDoubleQuoted(body: string, origin: string): string {
  return body.replace(/((?:\\x[\da-fA-F]{2})+)|\\(.)/gs, (_, hex: string | undefined, char: string) => {
    if (hex === undefined) return ESCAPES[char] ?? char;
    const bytes = Buffer.from(hex.replaceAll('\\x', ''), 'hex');
    if (!isUtf8(bytes)) throw new ConfigError(`${origin}: \\x escapes must spell UTF-8 text`);
    return bytes.toString();
  });
}

/** A quote opens only at the start of a word, and its end must end the word. */
const WORD = /\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\'|\\(?!'))*)'|([^\s"']\S*))(?=\s|$)/sy;

/** Splits at white space, with redis.conf's quotes and escapes. */
export function parseWords(line: string, origin: string): string[] {
  const text = line.trim();
  const words: string[] = [];
  for (WORD.lastIndex = 0; WORD.lastIndex < text.length; ) {
    const match = WORD.exec(text);
    if (!match) throw new ConfigError(`${origin}: a quote is not closed, or has no space after it`);
    const [, doubleQuoted, singleQuoted, plain] = match;
    if (plain !== undefined && /^[\u2018\u2019\u201c-\u201e]/.test(plain)) {
      throw new ConfigError(`${origin}: a value starts with a curly quote; use straight quotes`);
    }
    words.push(plain ?? singleQuoted?.replaceAll("\\'", "'") ?? unescapeDoubleQuoted(doubleQuoted!, origin));
  }
  return words;
}

/** A blank line or a comment gives nothing. */
export function parseLine(line: string, origin: string): Directive | undefined {
  const [name, ...words] = line.trimStart().startsWith('#') ? [] : parseWords(line, origin);
  return name === undefined ? undefined : { name, words, origin };
}

/** The word as `parseLine` reads it back. */
export function formatWord(word: string): string {
  if (/^[\w.,:/*@+=-]+$/.test(word)) return word;
  const escaped = word
    .replace(/["\\]/g, '\\$&')
    .replace(/\p{Cc}/gu, (char) => Buffer.from(char).toString('hex').replace(/../g, '\\x$&'));
  return `"${escaped}"`;
}
