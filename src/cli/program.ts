import { type Command, InvalidArgumentError } from 'commander';
import { escapeControls } from '../../config/config-error.js';

/** A parser for a commander option or argument. */
export function integerBetween(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (!(value >= min && value <= max)) throw new InvalidArgumentError(`Expected an integer from ${min} to ${max}.`);
    return value;
  };
}

/** Any failure ends as one line on standard error and exit code 1. */
export async function runProgram(program: Command): Promise<void> {
  try {
    await program.parseAsync();
  } catch (error) {
    console.error(`${program.name()}: ${escapeControls(error instanceof Error ? error.message : String(error))}`);
    process.exit(1);
  }
}
