import { ProtocolError } from './errors.js';

const HTTP_VERSION = / HTTP\/\d(\.\d)?$/;
const HTTP_TARGET = /^(?:\S+ \/\S*|(?:GET|HEAD|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH|PRI) \S+) \S+$/;
const HTTP_FIRST_WORD = /^(?:post |host:)/i;

const SPACES = ' \t\r\n\v\f';
const WORD_ENDS = ' \t\r\n';
const ESCAPES = new Map(Object.entries({ n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' }));

/** Splits a line (latin1, without its line end) into arguments, with Redis's quoting. */
export function splitInlineRequest(line: string): string[] {
  // A web page can make a browser send a request here, whose later lines would otherwise run as commands.
  if (HTTP_FIRST_WORD.test(line) || (HTTP_VERSION.test(line) && HTTP_TARGET.test(line))) {
    throw new ProtocolError('Protocol error: this port speaks RESP, not HTTP');
  }
  return splitWords(line);
}

export function splitWords(line: string): string[] {
  const words: string[] = [];
  let at = 0;
  for (;;) {
    while (at < line.length && SPACES.includes(line[at]!)) at++;
    if (at === line.length) return words;
    const start = at;
    while (at < line.length && !WORD_ENDS.includes(line[at]!) && line[at] !== '"' && line[at] !== "'") at++;
    let word = line.slice(start, at);
    if (line[at] === '"' || line[at] === "'") {
      const quoted = readQuoted(line, at);
      word += quoted.text;
      at = quoted.end;
    }
    words.push(word);
  }
}

function readQuoted(line: string, start: number): { text: string; end: number } {
  const quote = line[start];
  let text = '';
  let at = start + 1;
  while (at < line.length && line[at] !== quote) {
    const escaped = line[at] === '\\' ? line[at + 1] : undefined;
    if (escaped === undefined || (quote === "'" && escaped !== "'")) {
      text += line[at++];
    } else if (/^x[0-9a-fA-F]{2}$/.test(line.slice(at + 1, at + 4))) {
      text += String.fromCharCode(Number.parseInt(line.slice(at + 2, at + 4), 16));
      at += 4;
    } else {
      text += ESCAPES.get(escaped) ?? escaped;
      at += 2;
    }
  }
  const end = at + 1;
  if (end > line.length || (end < line.length && !SPACES.includes(line[end]!))) {
    throw new ProtocolError('Protocol error: unbalanced quotes in request');
  }
  return { text, end };
}
