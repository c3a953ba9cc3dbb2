import { ARRAY_COMMANDS } from '../../src/commands/array-type.js';
import { allCommands } from '../../src/handlers/all-commands.js';

/** A first word stands for all its subcommands. A name leaves the page by itself once the command table has it. */
const REDIS_ONLY = {
  'The array type, whose commands say so in their error': ARRAY_COMMANDS.join(' '),
  'Modules, of which Redis has vector sets built in':
    'vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vrem vsetattr vsim',
  "Redis's replication, whose work Raft does": 'psync replconf sync',
};

function isSupported(name: string): boolean {
  return allCommands.named(name) !== undefined || allCommands.topLevel.some((word) => word.name === name);
}

/** The commands of Redis 8.8 that a node does not take, by subject. */
export function missingCommands(): [subject: string, names: string[]][] {
  return Object.entries(REDIS_ONLY).flatMap(([subject, text]) => {
    const names = text.split(/\s+/).filter((name) => !isSupported(name));
    return names.length > 0 ? [[subject, names]] : [];
  });
}
