import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import { type Int64, parseInt64 } from '../protocol/int64.js';

/** Like `Argv.int64`, where Redis words the error differently. */
export function int64At(argv: Argv, index: number, error: string): Int64 {
  const value = parseInt64(argv.buffer, argv.start(index), argv.end(index));
  if (value === undefined) throw new CommandError(error);
  return value;
}

/** As in Redis, a word that is no integer gets the same error as one that is too low. */
export function integerAtLeast(argv: Argv, index: number, minimum: number, error: string): number {
  const value = int64At(argv, index, error);
  if (value < minimum) throw new CommandError(error);
  return Number(value);
}

/** For a subcommand whose arity lets through more than it takes. */
export function subcommandSyntaxError(argv: Argv): CommandError {
  const help = `Try ${argv.keyword(0).toUpperCase()} HELP.`;
  return new CommandError(`ERR unknown subcommand or wrong number of arguments for '${argv.excerpt(1)}'. ${help}`);
}
