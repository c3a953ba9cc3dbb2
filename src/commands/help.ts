import type { CommandInfo } from './definition.js';
import type { TableCommand } from './introspection.js';
import { CommandTable } from './table.js';

const HELP_SUMMARY = 'Lists the subcommands.';

/** A `HELP` subcommand for each container that has none, made from the summaries. */
export function helpCommands(commands: readonly CommandInfo[]): TableCommand[] {
  const table = new CommandTable(commands);
  const containers = table.topLevel.filter(({ name, subcommands }) => subcommands[0] && !table.named(`${name}|help`));
  return containers.map(({ name, command, subcommands }) => {
    const lines = [
      `${name.toUpperCase()} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:`,
      ...(command ? ['(no subcommand)', `    ${command.summary}`] : []),
      ...subcommands.flatMap((sub) => [sub.name.slice(name.length + 1).toUpperCase(), `    ${sub.summary}`]),
      'HELP',
      `    ${HELP_SUMMARY}`,
    ];
    return {
      kind: 'node',
      name: `${name}|help`,
      arity: 2,
      flags: ['loading', 'stale'],
      group: subcommands[0]!.group,
      categories: command?.categories,
      traits: command?.traits,
      summary: HELP_SUMMARY,
      run({ reply }) {
        reply.array(lines.length);
        for (const line of lines) reply.simple(line);
      },
    };
  });
}
