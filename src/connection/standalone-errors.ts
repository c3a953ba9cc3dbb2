import { isInDoubt, isRefusal, isRetryable, redirectionIn } from '../protocol/error-codes.js';

const NOT_RUN = 'The command did not run';

/**
 * What a client of the standalone port gets in place of an error, since it knows none of a cluster's. A command that no
 * node would take gets `-LOADING`, which is how one Redis says "not now". Undefined if the outcome is unknown, which one
 * Redis shows only by closing the connection.
 */
export function asStandaloneError(error: string): string | undefined {
  if (isInDoubt(error)) return undefined;
  if (!isRefusal(error) || !isRetryable(error)) return error;
  const cause = redirectionIn(error) ? 'The slot has no settled leader' : error.slice(error.indexOf(' ') + 1);
  return `LOADING ${cause.startsWith(NOT_RUN) ? cause : `${NOT_RUN}: ${cause}`}`;
}

/** A refusal in the terms of the client's port. */
export function refusalShownTo(client: { readonly isStandalone: boolean }, error: string): string {
  return (client.isStandalone && asStandaloneError(error)) || error;
}
