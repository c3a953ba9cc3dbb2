/*
 * The notation in which a command's arguments are described, and its parser. A line becomes the tree that `COMMAND DOCS`
 * gives, from which redis-cli makes its hints. No request is checked against it: each command reads its own arguments.
 *
 *   member           a value. `key` is a key, `pattern` is a pattern, and any other is a string
 *   count:int        a value of another type: int, double, time (since 1970), key, pattern or string
 *   other:key@0      it belongs to the first of the row's key specs. Without `@`, the nth key belongs to the nth spec
 *   NX               a token, which is sent as it stands. So are * $ = ~, and "" is the empty string
 *   EX seconds:int   a token leads the value or the parentheses that follow it. `(TOKEN)` leads nothing
 *   (a b)  (a | b)   a block, and a choice
 *   [a b]  [a | b]   the same, but optional
 *   a...             once or more. `ID id...` repeats the value, and `(ID id)...` the token too
 */

/** Each key is the names of the commands that share the line, with spaces between. */
export type SyntaxLines = Readonly<Record<string, string>>;

const VALUE_TYPES = {
  string: 'string',
  int: 'integer',
  double: 'double',
  time: 'unix-time',
  key: 'key',
  pattern: 'pattern',
} as const;
type ValueType = (typeof VALUE_TYPES)[keyof typeof VALUE_TYPES];

export interface Argument {
  readonly name: string;
  readonly type: ValueType | 'pure-token' | 'oneof' | 'block';
  readonly keySpecIndex?: number;
  readonly token?: string;
  readonly isOptional?: boolean;
  readonly repeats?: boolean;
  readonly repeatsToken?: boolean;
  /** Of a `oneof` or a `block`. */
  readonly parts?: readonly Argument[];
}

const WORD = /[[\]()|]|\.\.\.|[^\s[\]()|.]+|\S/g;
const TOKEN = /^[A-Z][A-Z\d_-]*$/;
const VALUE = /^([a-z][a-z\d-]*)(?::([a-z]+))?(?:@(\d))?$/;
/** The tokens that are no words, with the names of their arguments. */
const SYMBOLS = new Map([
  ['*', 'asterisk'],
  ['$', 'dollar'],
  ['=', 'equals'],
  ['~', 'tilde'],
  ['""', 'empty'],
]);

/** Tools tell the arguments of one list apart by their names, so a name that comes again is numbered. */
function namedApart(parts: readonly Argument[]): Argument[] {
  return parts.map((part, i) => {
    const earlier = parts.slice(0, i).filter(({ name }) => name === part.name).length;
    return earlier === 0 ? part : { ...part, name: `${part.name}-${earlier + 1}` };
  });
}

function grouped(type: 'oneof' | 'block', parts: readonly Argument[]): Argument {
  return { name: parts.map(({ name }) => name).join(type === 'oneof' ? '-or-' : '-'), type, parts: namedApart(parts) };
}

function groupedIfMany(type: 'oneof' | 'block', parts: readonly Argument[]): Argument {
  return parts.length === 1 ? parts[0]! : grouped(type, parts);
}

/** An argument has one token, so what has its own goes into a block. */
function ledBy(token: string, operand: Argument): Argument {
  const led = operand.token !== undefined || operand.isOptional ? grouped('block', [operand]) : operand;
  return { ...led, token, name: led.parts ? token.toLowerCase() : led.name };
}

class Parser {
  readonly #line: string;
  readonly #words: string[];
  #keyCount = 0;

  constructor(line: string) {
    this.#line = line;
    this.#words = line.match(WORD) ?? [];
  }

  parse(): Argument[] {
    const parsed = this.#sequence();
    if (this.#words.length > 0) throw this.#expected('an argument');
    return namedApart(parsed);
  }

  #sequence(): Argument[] {
    const parts = [this.#argument()];
    while (this.#words.length > 0 && !['|', ')', ']'].includes(this.#words[0]!)) parts.push(this.#argument());
    return parts;
  }

  #argument(): Argument {
    if (this.#take('[')) return this.#repeated({ ...this.#choice(']'), isOptional: true });
    const word = this.#words[0] ?? '';
    if (!TOKEN.test(word) && !SYMBOLS.has(word)) return this.#operand();
    this.#words.shift();
    const next = this.#words[0] ?? '';
    if (next === '(' || VALUE.test(next)) return ledBy(word, this.#operand());
    return { name: SYMBOLS.get(word) ?? word.toLowerCase(), type: 'pure-token', token: word === '""' ? '' : word };
  }

  #operand(): Argument {
    return this.#repeated(this.#take('(') ? this.#choice(')') : this.#value());
  }

  #choice(closing: string): Argument {
    const choices: Argument[] = [];
    do choices.push(groupedIfMany('block', this.#sequence()));
    while (this.#take('|'));
    if (!this.#take(closing)) throw this.#expected(`'${closing}'`);
    return groupedIfMany('oneof', choices);
  }

  #value(): Argument {
    const [, name, typeName, specIndex] = VALUE.exec(this.#words[0] ?? '') ?? [];
    if (name === undefined) throw this.#expected('an argument');
    const wanted = typeName ?? (name === 'key' || name === 'pattern' ? name : 'string');
    if (!Object.hasOwn(VALUE_TYPES, wanted)) throw this.#expected('a known type');
    this.#words.shift();
    const type = VALUE_TYPES[wanted as keyof typeof VALUE_TYPES];
    const keyNumber = type === 'key' ? this.#keyCount++ : undefined;
    return { name, type, keySpecIndex: specIndex === undefined ? keyNumber : Number(specIndex) };
  }

  #repeated(argument: Argument): Argument {
    if (!this.#take('...')) return argument;
    if (argument.repeats) throw this.#expected("no second '...' for one argument");
    return { ...argument, repeats: true, repeatsToken: argument.token !== undefined };
  }

  #take(word: string): boolean {
    if (this.#words[0] !== word) return false;
    this.#words.shift();
    return true;
  }

  #expected(what: string): Error {
    const found = this.#words.length > 0 ? `'${this.#words[0]}'` : 'the end';
    return new Error(`expected ${what} and found ${found}, in the syntax '${this.#line}'`);
  }
}

export function parseSyntax(line: string): Argument[] {
  return new Parser(line).parse();
}
