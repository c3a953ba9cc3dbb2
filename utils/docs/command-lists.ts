import { markdownTable } from '../../config/reference.js';
import type { CommandGroup } from '../../src/commands/definition.js';
import type { AnyCommand } from '../../src/commands/kinds.js';
import { allCommands } from '../../src/handlers/all-commands.js';
import { missingCommands } from './missing-commands.js';

const MARKER = '<!-- The rest is generated from the command table by `npm run docs`. -->';

const TITLES: Record<CommandGroup, string> = {
  generic: 'Keys',
  string: 'Strings',
  hash: 'Hashes',
  list: 'Lists',
  set: 'Sets',
  'sorted-set': 'Sorted sets',
  bitmap: 'Bitmaps',
  hyperloglog: 'HyperLogLogs',
  geo: 'Geo',
  stream: 'Streams',
  transactions: 'Transactions',
  scripting: 'Scripts',
  pubsub: 'Pub/sub',
  connection: 'Connection',
  server: 'Server',
  cluster: 'Cluster',
  sentinel: 'Sentinel',
};

const spelled = (name: string) => `\`${name.replace('|', ' ').toUpperCase()}\``;

function row({ name, summary, flags }: AnyCommand): string[] {
  const notes = [
    flags.includes('write') && 'writes',
    flags.includes('blocking') && 'blocks',
    flags.includes('no_multi') && 'not in `MULTI`',
  ];
  return [spelled(name), summary.replaceAll('|', '\\|'), notes.filter(Boolean).join(', ')];
}

/** These open a link between nodes, or work only on a link that a proxy has opened. */
const isBetweenNodes = (command: AnyCommand) =>
  (command.kind === 'node' && command.forPeers) || command.name.startsWith('raft.proxy.');

/** The text of docs/reference/commands.md: `page` up to its marker, and then the lists. */
export function withCommandLists(page: string): string {
  const markerAt = page.indexOf(MARKER);
  if (markerAt < 0) throw new Error(`docs/reference/commands.md has lost the line ${MARKER}`);
  const listed = allCommands.all
    .filter((command) => !command.name.endsWith('|help'))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const groups = Object.entries(TITLES).flatMap(([group, title]) => {
    const rows = listed.filter((command) => command.group === group && !isBetweenNodes(command)).map(row);
    return rows.length > 0 ? [`### ${title}`, markdownTable(['command', 'what it does', 'notes'], rows)] : [];
  });
  const missing = missingCommands().map(([subject, names]) => [subject, names.map(spelled).join(', ')]);
  return `${[
    page.slice(0, markerAt) + MARKER,
    '## Not supported',
    'These commands of Redis 8.8 get `unknown command` or `unknown subcommand`, as does any `DEBUG` that is not listed below.',
    markdownTable(['subject', 'commands'], missing),
    '## Supported',
    'A command with subcommands also has `HELP`.',
    ...groups,
    '### Between nodes',
    'Nodes send these to each other. They are not for clients.',
    markdownTable(['command', 'what it does', 'notes'], listed.filter(isBetweenNodes).map(row)),
  ].join('\n\n')}\n`;
}
