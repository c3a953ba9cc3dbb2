import { FIXED_OPTIONS, IGNORED_OPTIONS, OPTIONS } from './options.js';

const INTRODUCTION = `# Configuration

<!-- Generated from config/options.ts by \`npm run docs\`. -->

A node takes its options from a file, from flags, or from both: \`shardraft server [config-file] [--NAME VALUE]...\`.

\`\`\`sh
cp config/example.conf node.conf
shardraft server node.conf --port 5001 --raft.election-timeout 2000 --daemonize yes --logfile node.log
\`\`\`

A flag overrides the file, and a later line overrides an earlier one. You may leave \`raft.\` out of any name, as the rest
of this manual does, and letter case does not matter. For a value that starts with \`--\`, write \`--NAME=VALUE\`. An unknown
option or a bad value stops the node, with one line that names the file, the line and what is allowed.

In sizes, \`kb\`, \`mb\` and \`gb\` are powers of 1024, and \`k\`, \`m\` and \`g\` are powers of 1000.

## The file

The syntax is that of redis.conf, without \`include\`.
[config/example.conf](../../config/example.conf) is an annotated example.

- A line holds a name and its value, with spaces or tabs between. A comment starts with \`#\` and has a line to itself.
- Quote a value that is empty or has spaces. Double quotes take \`\\n\`, \`\\r\`, \`\\t\`, \`\\"\`, \`\\\\\` and \`\\xNN\`.
- The file may be UTF-8 or UTF-16, with or without a byte-order mark and with any line ending, up to 1 MB. A line that
  is neither is read as Latin-1, with a warning unless it is a comment.

## At run time

| command | effect |
|---|---|
| \`CONFIG GET pattern…\` | Shows the matching options. Sizes are in bytes. |
| \`CONFIG SET name value…\` | Changes the options marked *live* below, all of them or none, on this node only. |
| \`CONFIG REWRITE\` | Saves the current values, those from flags too, to the file in one atomic step, as UTF-8. Comments and unchanged lines stay. |`;

const code = (text: string) => (text === '' ? 'empty' : `\`${text}\``);

export function markdownTable(header: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${cells.join(' | ')} |`;
  return [line(header), `|${'---|'.repeat(header.length)}`, ...rows.map(line)].join('\n');
}

/** The text of docs/reference/configuration.md. */
export function renderReference(): string {
  const options = Object.values(OPTIONS).map((option) => [
    code(option.name),
    code(option.default),
    option.type.allowed,
    option.immutable ? '' : 'yes',
    option.alias ? `${option.about} Also ${code(option.alias)}.` : option.about,
  ]);
  const fixed = FIXED_OPTIONS.map((option) => [code(option.name), code(option.default), option.about]);
  const ignored = Object.entries(IGNORED_OPTIONS).map(([name, reason]) => [code(name), reason]);
  return `${[
    INTRODUCTION,
    '## Options',
    markdownTable(['option', 'default', 'allowed', 'live', 'meaning'], options),
    '## Options with one value',
    'These options of Redis are fixed here. `CONFIG GET` shows them, and any other value is refused as not supported.',
    markdownTable(['option', 'value', 'because'], fixed),
    '## RedisRaft options without effect',
    'The file and the command line accept these, with one warning each.',
    markdownTable(['option', 'because'], ignored),
  ].join('\n\n')}\n`;
}
