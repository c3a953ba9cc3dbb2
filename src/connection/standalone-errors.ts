import { isInDoubt, isRefusal, isRetryable } from '../protocol/error-codes.js';

/**
 * What a client of the standalone port gets in place of an error, since it knows none of a cluster's. A command that no
 * node would take gets `-LOADING`, which is how one Redis says "not now". Undefined if the outcome is unknown, which one
 * Redis shows only by closing the connection.
 */
export function asStandaloneError(error: string): string | undefined {
  if (isInDoubt(error)) return undefined;
  if (!isRefusal(error) || !isRetryable(error)) return error;
  const cause = error.slice(error.indexOf(' ') + 1);
  return `LOADING The command did not run: ${/^\d+ \S+$/.test(cause) ? 'The slot has no settled leader' : cause}`;
}
