import { type Command, InvalidArgumentError } from 'commander';
import { ConfigError, escapeControls } from '../../config/config-error.js';

/** A parser for a commander option or argument. */
export function integerBetween(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (!(value >= min && value <= max)) throw new InvalidArgumentError(`Expected an integer from ${min} to ${max}.`);
    return value;
  };
}

/** Any failure ends as one line on standard error, or one for each bad option, and exit code 1. */
export async function runProgram(program: Command): Promise<void> {
  try {
    await program.parseAsync();
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    for (const line of error instanceof ConfigError ? message.split('\n') : [message])
      console.error(`${program.name()}: ${escapeControls(line)}`);
    process.exit(1);
  }
}
