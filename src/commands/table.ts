import type { Argv } from '../protocol/argv.js';
import { lowerCaseByte } from '../protocol/bytes.js';
import { CommandError, wrongArity } from '../protocol/errors.js';
import { ARRAY_COMMANDS } from './array-type.js';
import { acceptsArgumentCount, type CommandInfo } from './definition.js';
import { INNER, withInner, wrapped } from './wrapping.js';

const MAX_NAME_BYTES = 64;
const MAX_QUOTED_BYTES = 128;

/** A first word of a request: a command, a container of subcommands, or both. */
export interface TopLevelCommand<C> {
  readonly name: string;
  /** What runs when no subcommand follows. */
  readonly command: C | undefined;
  readonly subcommands: readonly C[];
}

interface Word<C> {
  readonly name: string;
  command: C | undefined;
  readonly subcommands: C[];
  next: WordMap<C> | undefined;
  /** For a command that wraps others: the row for each that it has been sent with. */
  around: Map<C, C> | undefined;
}

/** Finds an argument among lower-case words, without making a string of it. */
class WordMap<C> {
  readonly words: Word<C>[] = [];
  readonly #byHash = new Map<number, Word<C>[]>();
  /** Pipelines and log entries tend to repeat a command, and comparing with it takes a third of the time of a lookup. */
  #last: Word<C> | undefined = undefined;
  /** With `ONCE`, two take turns. */
  #beforeLast: Word<C> | undefined = undefined;

  find(argv: Argv, index: number): Word<C> | undefined {
    const last = this.#last;
    if (last !== undefined && argv.is(index, last.name)) return last;
    const other = this.#beforeLast;
    this.#beforeLast = last;
    this.#last = other !== undefined && argv.is(index, other.name) ? other : this.#lookUp(argv, index);
    return this.#last;
  }

  #lookUp(argv: Argv, index: number): Word<C> | undefined {
    if (argv.length(index) > MAX_NAME_BYTES) return undefined;
    const candidates = this.#byHash.get(hashWord(argv.buffer, argv.start(index), argv.end(index)));
    if (candidates === undefined) return undefined;
    for (let i = 0; i < candidates.length; i++) if (argv.is(index, candidates[i]!.name)) return candidates[i];
    return undefined;
  }

  /** It stays among `words`. */
  hide(name: string): void {
    for (const [hash, words] of this.#byHash)
      this.#byHash.set(
        hash,
        words.filter((word) => word.name !== name),
      );
  }

  findOrAdd(name: string): Word<C> {
    const hash = hashWord(Buffer.from(name, 'latin1'), 0, name.length);
    const candidates = this.#byHash.get(hash) ?? [];
    let word = candidates.find((candidate) => candidate.name === name);
    if (word === undefined) {
      word = { name, command: undefined, subcommands: [], next: undefined, around: undefined };
      this.#byHash.set(hash, [...candidates, word]);
      this.words.push(word);
    }
    return word;
  }
}

function hashWord(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + lowerCaseByte(bytes[at]!)) & 0x3fffffff;
  return hash;
}

export class CommandTable<C extends CommandInfo> {
  readonly all: readonly C[];
  readonly #words = new WordMap<C>();
  readonly #byName = new Map<string, C>();

  /** No request can name a first word that is `turnedOff`. The node's own code, and the rules of users, still can. */
  constructor(commands: readonly C[], turnedOff: readonly string[] = []) {
    this.all = commands;
    for (const command of commands) {
      if (!/^[^A-Z|]{1,64}(\|[^A-Z|]{1,64})?$/.test(command.name)) throw new Error(`bad command name ${command.name}`);
      if (this.#byName.has(command.name)) throw new Error(`the command ${command.name} is defined twice`);
      this.#byName.set(command.name, command);
      const [first, second] = command.name.split('|');
      let word = this.#words.findOrAdd(first!);
      if (second !== undefined) {
        word.subcommands.push(command);
        word.next ??= new WordMap();
        word = word.next.findOrAdd(second);
      }
      word.command = command;
      if (command.whyNotWrapped) word.around = new Map();
    }
    for (const name of turnedOff) this.#words.hide(name);
  }

  get topLevel(): readonly TopLevelCommand<C>[] {
    return this.#words.words;
  }

  /** By its full lower-case name, such as `client|list`. */
  named(name: string): C | undefined {
    return this.#byName.get(name);
  }

  /** The command that a request names, whatever the number of its arguments. */
  find(argv: Argv): C | undefined {
    const word = this.#words.find(argv, 0);
    const inner = word?.around && argv.count > INNER ? withInner(argv, this.#findAlone) : undefined;
    return inner ? rowAround(word!, inner) : this.#findAlone(argv);
  }

  /** The command that a request names. Throws CommandError if there is none, or the number of arguments is wrong. */
  resolve(argv: Argv): C {
    const word = this.#words.find(argv, 0);
    if (word?.around === undefined || argv.count <= INNER) return this.#resolveWord(word, argv);
    const inner = withInner(argv, this.#resolveAlone);
    const refusal = word.command!.whyNotWrapped!(inner);
    if (refusal !== undefined) throw new CommandError(refusal);
    return rowAround(word, inner);
  }

  readonly #findAlone = (argv: Argv): C | undefined => {
    const word = this.#words.find(argv, 0);
    return word?.next && argv.count > 1 ? word.next.find(argv, 1)?.command : word?.command;
  };

  readonly #resolveAlone = (argv: Argv): C => this.#resolveWord(this.#words.find(argv, 0), argv);

  #resolveWord(word: Word<C> | undefined, argv: Argv): C {
    if (word === undefined) throw unknownCommand(argv);
    let { command } = word;
    if (word.next !== undefined && argv.count > 1) {
      command = word.next.find(argv, 1)?.command;
      if (command === undefined) {
        throw new CommandError(`ERR unknown subcommand '${argv.excerpt(1)}'. Try ${word.name.toUpperCase()} HELP.`);
      }
    }
    if (command === undefined) throw wrongArity(word.name);
    if (!acceptsArgumentCount(command, argv.count)) throw wrongArity(command.name);
    return command;
  }
}

function rowAround<C extends CommandInfo>({ command, around }: Word<C>, inner: C): C {
  let row = around!.get(inner);
  if (row === undefined) {
    row = wrapped(command!, inner);
    around!.set(inner, row);
  }
  return row;
}

function unknownCommand(argv: Argv): CommandError {
  if (ARRAY_COMMANDS.includes(argv.keyword(0)))
    return new CommandError(`ERR unknown command '${argv.excerpt(0)}': the array type of Redis 8.8 is not supported`);
  let quoted = '';
  for (let i = 1; i < argv.count && quoted.length < MAX_QUOTED_BYTES; i++) {
    quoted += `'${argv.excerpt(i, MAX_QUOTED_BYTES - quoted.length)}' `;
  }
  return new CommandError(`ERR unknown command '${argv.excerpt(0)}', with args beginning with: ${quoted}`);
}
