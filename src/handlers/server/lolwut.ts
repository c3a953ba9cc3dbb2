// `LOLWUT`, which in every Redis draws something and names the version. This one draws a raft on a random sea.
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { REDIS_VERSION } from '../../protocol/version.js';
import type { Readings } from './readings.js';

type Parts = { readings: Pick<Readings, 'run'> };

const RAFT = ['    |\\', '    | \\', '    |__\\', '    |', '(_)(_)(_)'];
const DEFAULT_COLUMNS = 60;
const MAX_COLUMNS = 1000;
const DEFAULT_SEA_ROWS = 4;
const MAX_SEA_ROWS = 200;

/** `[VERSION n] [columns [rows]]`. Every version has the same picture, and sizes are brought into range, as in Redis. */
function lolwut({ argv, node, parts, reply }: NodeCall<Parts>): void {
  const first = argv.count > 2 && argv.is(1, 'version') ? 3 : 1;
  if (first === 3) argv.integer(2);
  if (argv.count > first + 2) throw new CommandError(SYNTAX_ERROR);
  const sizeAt = (position: number, usual: number, min: number, max: number): number =>
    position < argv.count ? Math.min(Math.max(argv.integer(position), min), max) : usual;
  const raftColumns = RAFT.at(-1)!.length;
  const columns = sizeAt(first, DEFAULT_COLUMNS, raftColumns, MAX_COLUMNS);
  const rows = sizeAt(first + 1, DEFAULT_SEA_ROWS, 1, MAX_SEA_ROWS);
  const { random } = node.env;
  const drift = ' '.repeat(Math.floor(random() * (columns - raftColumns + 1)));
  const sea = Array.from({ length: rows }, (_, depth) =>
    Array.from({ length: columns }, () => (random() * (depth + 1) < 1 ? '~' : ' ')).join(''),
  );
  const caption = `shardraft ${parts.readings.run.process.version}. Redis ver. ${REDIS_VERSION}`;
  reply.verbatim(`${[...RAFT.map((line) => drift + line), ...sea, '', caption].join('\n')}\n`);
}

export const lolwutCommands = nodeFamily<Parts>({ group: 'server', flags: ['readonly', 'fast'] }, [
  { name: 'lolwut', arity: -1, summary: "Draws a raft, and gives this node's version.", run: lolwut },
]);
