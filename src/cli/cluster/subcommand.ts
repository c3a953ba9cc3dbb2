import { type Command, InvalidArgumentError, Option } from 'commander';
import { type Address, parseAddress } from '../../../shardgroups/address.js';
import { PASSWORD_VARIABLE } from '../../admin/connection-flags.js';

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
