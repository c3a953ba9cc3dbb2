import { MAX_TOKEN_BYTES } from '../../keyspace/token-key.js';
import type { Argv } from '../../protocol/argv.js';

/** The position of the token in a `ONCE`. */
export const TOKEN = 1;

export function whyBadToken(argv: Argv): string | undefined {
  const length = argv.length(TOKEN);
  return length === 0 || length > MAX_TOKEN_BYTES ? `ERR A token has 1 to ${MAX_TOKEN_BYTES} bytes` : undefined;
}
