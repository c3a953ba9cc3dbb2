import { IGNORED_OPTIONS } from './ignored-options.js';
import { ignoredBecause, KNOWN_OPTIONS, type KnownOption, namesOf } from './lookup.js';

const INTRODUCTION = `# Configuration

<!-- Generated from config/reference.ts and the tables beside it by \`npm run docs\`. -->

A node takes its options from a file, from flags, or from both: \`shardraft server [config-file] [--NAME VALUE]...\`.

\`\`\`sh
cp config/example.conf node.conf
shardraft server node.conf --port 5001 --raft.election-timeout 2000 --daemonize yes --logfile node.log
\`\`\`

A flag overrides the file, and a later line overrides an earlier one. You may leave \`raft.\` out of any name, as the rest
of this manual does, and letter case does not matter. For a value that starts with \`--\`, write \`--NAME=VALUE\`. An unknown
option or a bad value stops the node. It reports up to 100 of them at once, each with its file, its line and what is
allowed, and never repeats a password.

Every option of Redis 7.0 to 8.8, Valkey 9.1 and RedisRaft is known, so [their files start a
node](../guide/deploying.md#bring-a-redisconf). Each is [honoured](#options), [has one value](#options-with-one-value) or
[has no effect](#options-without-effect). What the node cannot do as asked, it names in one warning at its start. Where
that would leave it less safe than the file says, it refuses to start instead.

In sizes, \`kb\`, \`mb\` and \`gb\` are powers of 1024, and \`k\`, \`m\` and \`g\` are powers of 1000.

## The file

The syntax is that of redis.conf. [config/example.conf](../../config/example.conf) is an annotated example.

- A line holds a name and its value, with spaces or tabs between. A comment starts with \`#\` and has a line to itself.
- Quote a value that is empty or has spaces. Double quotes take \`\\n\`, \`\\r\`, \`\\t\`, \`\\"\`, \`\\\\\` and \`\\xNN\`.
- The file may be UTF-8 or UTF-16, with or without a byte-order mark and with any line ending, up to 1 MB. A line that
  is neither is read as Latin-1, with a warning unless it is a comment.

Three kinds of line add up, and \`CONFIG GET\` and \`CONFIG SET\` do not know them:

| line | effect |
|---|---|
| \`include PATH\` | Reads other files in its place. \`*\`, \`?\` and \`[a-z]\` match names in sorted order, and may match none. As in Redis, a relative path starts at the \`dir\` of an earlier line, or else at the working directory. No file may include itself. The limits are 16 levels, 256 files and 100,000 lines that are not comments. |
| \`rename-command NAME ""\` | Makes the command unknown to this node's clients and scripts, though \`COMMAND\` still lists it. Give every node the same lines. It turns off a name only: without \`SCAN\`, \`CLUSTERSCAN\` and \`RAFT.SCAN\` still list keys. To take an ability away, use [users' rights](security.md#users). Another name than \`""\` is refused, and so are \`AUTH\`, \`INFO\`, \`CLUSTER\`, \`SELECT\`, \`ASKING\`, \`RAFT.*\` and the commands of transactions, which the cluster needs. \`shardraft cluster\` needs \`CONFIG\` to add a node, so limit that one [by user](security.md#users). |
| \`user …\` | Is refused, since [users](security.md#users) are kept in the log. The exception is the line that Redis writes for a \`default\` user with every right, and with no password but \`requirepass\`. |

## At run time

| command | effect |
|---|---|
| \`CONFIG GET pattern…\` | Shows the matching options. Sizes are in bytes. |
| \`CONFIG SET name value…\` | Changes the options marked *live* below, all of them or none, on this node only. It refuses whatever would have no effect. |
| \`CONFIG REWRITE\` | Saves the current values, those from flags too, to the file in one atomic step, as UTF-8. Comments, unchanged lines and included files stay. A line that the new values contradict, such as \`appendfsync always\` after \`log-fsync no\`, is dropped. |

## The announced address

A node has one address, which other nodes dial and clients are sent to. It is \`raft.addr\` if that is set. Otherwise:

- The host is \`cluster-announce-ip\`, or else the first \`bind\` address. It is \`cluster-announce-hostname\` with
  \`cluster-preferred-endpoint-type hostname\`, and also if the other would be a wildcard. Unlike Redis, a node does not
  learn its address from others, and refuses to start with only a wildcard.
- The port is \`cluster-announce-port\`, or else \`port\`. [If nodes use TLS](tls.md#which-port-is-announced), it is the
  first that is set of \`cluster-announce-tls-port\`, \`cluster-announce-port\` and \`tls-port\`.

## The Unix socket

\`unixsocket\` is one more way in for clients. It speaks plain text, and asks for the same passwords. Protected mode
counts it as loopback, and \`CLIENT LIST\` shows its clients with the flag \`U\`. Redirects still name TCP addresses, so it
suits a node that has [the proxy](proxy.md) on. A node needs a port as well.

The path may have 107 bytes. The node removes the file when it stops, and replaces one that a killed node has left. It
refuses to start if the path is in use, or is not a socket.

## Tracing

With \`loglevel debug\`, \`raft.trace\` adds lines to the log. None has a key or a value. Unlike in RedisRaft, \`CONFIG SET\`
replaces the list of topics, and does not toggle them.

| topic | a line for |
|---|---|
| \`node\` | Each change of a member: its link, its vote, and how the leader feeds it |
| \`conn\` | Each connection that opens or closes |
| \`raftlib\` | Each Raft message, and each change of role, term or vote |
| \`raftlog\` | Each step of the log: appended, written, synced, committed, applied and cut |
| \`generic\` | Each turn in which commands ran, or their replies were released |
| \`migration\` | Each step of a slot move |`;

const code = (text: string) => (text === '' ? 'empty' : `\`${text}\``);

export function markdownTable(header: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${cells.join(' | ')} |`;
  return [line(header), `|${'---|'.repeat(header.length)}`, ...rows.map(line)].join('\n');
}

function withOtherNames(text: string, option: KnownOption): string {
  const others = namesOf(option).slice(1).map(code);
  return others.length === 0 ? text : `${text} Also ${others.join(' and ')}.`;
}

function fixedRow(option: KnownOption): string[] {
  const value = option.valueIn ? `${code(option.default)} by default` : code(option.default);
  const refusal = option.valueIn ? 'refused if it is the safer one' : 'refused';
  return [namesOf(option).map(code).join(', '), value, option.isRefused ? refusal : 'a warning', option.about];
}

/** The text of docs/reference/configuration.md. */
export function renderReference(): string {
  const options = KNOWN_OPTIONS.filter(({ field }) => field).map((option) => [
    code(option.name),
    code(option.default),
    option.type.allowed,
    option.immutable ? '' : 'yes',
    withOtherNames(option.about, option),
  ]);
  const fixed = KNOWN_OPTIONS.filter(({ field }) => !field).map(fixedRow);
  const ignored = IGNORED_OPTIONS.map(({ names, reason }) => [
    names.filter(ignoredBecause).map(code).join(', '),
    reason,
  ]);
  return `${[
    INTRODUCTION,
    '## Options',
    markdownTable(['option', 'default', 'allowed', 'live', 'meaning'], options),
    '## Options with one value',
    '`CONFIG GET` shows the value that holds here, and `CONFIG SET` takes no other.',
    markdownTable(['option', 'value', 'another value at the start', 'because'], fixed),
    '## Options without effect',
    'The file and the command line accept these with any value, and the warning names them. `CONFIG GET` leaves them out,\nand `CONFIG SET` refuses them.',
    markdownTable(
      ['options', 'because'],
      ignored.filter(([names]) => names !== ''),
    ),
  ].join('\n\n')}\n`;
}
