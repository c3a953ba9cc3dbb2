import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type Address, parseAddress } from '../../../shardgroups/address.js';
import type { ClientOptions } from '../../local/client.js';

export const PASSWORD_VARIABLE = 'SHARDRAFT_PASSWORD';

/** The flags of every subcommand. */
export interface CommonFlags {
  readonly json?: boolean;
  readonly user?: string;
  readonly password?: string;
  readonly tls?: boolean;
  readonly cacert?: string;
  readonly cert?: string;
  readonly key?: string;
}

/** A parser for a commander option or argument. */
export function addressArgument(text: string): Address {
  const address = parseAddress(text);
  if (!address) throw new InvalidArgumentError('Expected host:port, such as 127.0.0.1:5101.');
  return address;
}

/** commander quotes what it cannot parse, which may be a misspelt `--password=…` or a URL with a password. */
function withoutSecrets(error: string): string {
  return error.replace(/(unknown option '(?:--[^=]*=|-[^-])).+'/s, "$1…'").replace(/'[^']*:.*@/s, "'…@");
}

/** Adds a subcommand with the common flags. An example is what follows `shardraft cluster NAME`. */
export function subcommand(cluster: Command, name: string, description: string, examples: readonly string[]): Command {
  const lines = examples.map((example) => `  shardraft cluster ${name} ${example}`);
  return cluster
    .command(name)
    .description(description)
    .configureOutput({ outputError: (error, write) => write(withoutSecrets(error)) })
    .option('--json', 'print the result as JSON, and progress on standard error')
    .optionsGroup('Connection:')
    .option('--user <name>', 'the ACL user')
    .addOption(new Option('--password <password>', "the user's password").env(PASSWORD_VARIABLE))
    .option('--tls', 'connect with TLS, and verify certificates')
    .option('--cacert <file>', "the authority that signed the nodes' certificates")
    .option('--cert <file>', 'a client certificate')
    .option('--key <file>', "the client certificate's private key")
    .optionsGroup('Options:')
    .addHelpText('after', `\nExamples:\n${lines.join('\n')}`);
}

function readPem(flag: string, path: string | undefined): Buffer | undefined {
  if (path === undefined) return undefined;
  try {
    const pem = readFileSync(path);
    if (!pem.includes('-----BEGIN ')) throw new Error(`${path} is not in PEM format`);
    return pem;
  } catch (error) {
    throw new Error(`cannot read ${flag}: ${(error as Error).message}`);
  }
}

function tlsOf({ tls, cacert, cert, key }: CommonFlags): ClientOptions['tls'] {
  if (!tls) {
    if ((cacert ?? cert ?? key) !== undefined) throw new Error('--cacert, --cert and --key need --tls');
    return undefined;
  }
  if ((cert === undefined) !== (key === undefined)) throw new Error('--cert and --key go together');
  const files = { ca: readPem('--cacert', cacert), cert: readPem('--cert', cert), key: readPem('--key', key) };
  try {
    createSecureContext(files);
  } catch (error) {
    throw new Error(`cannot use --cert and --key: ${(error as Error).message}`);
  }
  return files;
}

/** What every connection of a subcommand is opened with. */
export function connectionOf(flags: CommonFlags): ClientOptions {
  const { user, password } = flags;
  if (user !== undefined && !password) throw new Error(`--user needs --password or ${PASSWORD_VARIABLE}`);
  return { auth: password ? { user, password } : undefined, tls: tlsOf(flags) };
}
