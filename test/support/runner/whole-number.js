import { InvalidArgumentError } from 'commander';

/** Parses the value of a command-line option that counts from 1. */
export function wholeNumber(text) {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('Expected a whole number above 0.');
  return Number(text);
}
