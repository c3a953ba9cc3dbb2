import { findOption } from '../../../config/lookup.js';
import { type AnyCommand, isForPeers } from '../../commands/kinds.js';
import type { Argv } from '../../protocol/argv.js';

const REDACTED = '(redacted)';

export interface Brevity {
  readonly maxArguments: number;
  readonly maxArgumentBytes: number;
  /** No further argument is shown once this many bytes have been. */
  readonly maxBytes: number;
}

type SecretTest = (argv: Argv, position: number) => boolean;

/** These go by the words alone, and not by the command's syntax, so that a mistyped request gives nothing away. */
const follows = (argv: Argv, position: number, word: string): boolean =>
  argv.is(position - 1, word) || (position > 1 && argv.is(position - 2, word));

const isHelloLogin: SecretTest = (argv, position) =>
  follows(argv, position, 'auth') ||
  !(/^([23]|auth|setname)$/.test(argv.keyword(position)) || argv.is(position - 1, 'setname'));

const isMigrateLogin: SecretTest = (argv, position) =>
  argv.is(position - 1, 'auth') ||
  follows(argv, position, 'auth2') ||
  (follows(argv, position, 'auth') && !/^(copy|replace|keys|slots|slotsrange)$/.test(argv.keyword(position)));

/** A word that names no option may be a secret out of place, and so may the value behind it. */
function isSecretSetting(argv: Argv, position: number): boolean {
  if (position < 2) return false;
  const before = findOption(argv.excerpt(position - 1));
  if (before?.secret) return true;
  return position % 2 === 0 ? !findOption(argv.excerpt(position)) : !before;
}

const SECRETS = new Map<string, SecretTest>([
  ['auth', () => true],
  ['hello', isHelloLogin],
  ['migrate', isMigrateLogin],
  ['config|set', isSecretSetting],
  ['acl|setuser', (_, position) => position > 1],
  ['raft.proxy.batch', (_, position) => position > 6],
  // These take another request as their arguments.
  ['acl|dryrun', (_, position) => position > 3],
  ['command|getkeys', (_, position) => position > 2],
  ['command|getkeysandflags', (_, position) => position > 2],
]);

/** A request as `SLOWLOG` and `MONITOR` may show it: short, and without secrets. The text is latin1. */
export function shownArguments(command: AnyCommand, argv: Argv, brevity: Brevity): string[] {
  if (isForPeers(command)) return [command.name.toUpperCase(), REDACTED];
  const isSecret = SECRETS.get(command.name);
  const room = argv.count > brevity.maxArguments ? brevity.maxArguments - 1 : argv.count;
  const shown: string[] = [];
  for (let bytes = 0; shown.length < room && bytes < brevity.maxBytes; bytes += shown.at(-1)!.length) {
    const position = shown.length;
    const excess = argv.length(position) - brevity.maxArgumentBytes;
    if (position > 0 && isSecret?.(argv, position)) shown.push(REDACTED);
    else
      shown.push(argv.excerpt(position, brevity.maxArgumentBytes) + (excess > 0 ? `... (${excess} more bytes)` : ''));
  }
  if (shown.length < argv.count) shown.push(`... (${argv.count - shown.length} more arguments)`);
  return shown;
}
