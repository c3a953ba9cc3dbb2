import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { int64At } from '../../arguments.js';
import { timeoutMsAt } from '../../blocking.js';

/** The names of the group and the consumer are looked up, and logged, once for each stream. */
const MAX_REPEATED_NAME_BYTES = 256 * 1024 * 1024;

const ARGUMENTS_AFTER = new Map([
  ['block', 1],
  ['claim', 1],
  ['count', 1],
  ['group', 2],
  ['noack', 0],
]);

/** The arguments of `XREAD` or `XREADGROUP`. The ids follow the keys. */
export interface ReadRequest {
  firstKey: number;
  keyCount: number;
  /** For each stream. 0 if none is given. */
  count: number;
  timeoutMs: number | undefined;
  /** Where the group's name is, with the consumer's after it. 0 for `XREAD`. */
  groupIndex: number;
  skipsPending: boolean;
  /** With `CLAIM`: pending entries that have been idle this long come first. */
  minIdleMs: number | undefined;
}

/** Where an option's arguments begin. A group or a consumer may have the name of an option, so the options are walked. */
function afterOption(argv: Argv, option: string): number | undefined {
  for (let i = 1; i < argv.count; i++) {
    if (argv.is(i, option)) return i + 1;
    const skipped = ARGUMENTS_AFTER.get(argv.keyword(i));
    if (skipped === undefined) return undefined;
    i += skipped;
  }
  return undefined;
}

export function firstStreamKey(argv: Argv): number | undefined {
  return afterOption(argv, 'streams');
}

function expectGroupCommand(isForGroup: boolean, option: string): void {
  if (!isForGroup)
    throw new CommandError(`ERR The ${option} option is only supported by XREADGROUP. You called XREAD instead.`);
}

/** Takes the option at `index`, and returns where the next begins. */
function readOption(request: ReadRequest, argv: Argv, index: number, isForGroup: boolean): number {
  const left = argv.count - index - 1;
  if (left >= 1 && argv.is(index, 'block')) {
    request.timeoutMs = timeoutMsAt(argv, index + 1);
    return index + 2;
  }
  if (left >= 1 && argv.is(index, 'count')) {
    request.count = Math.max(0, argv.integer(index + 1));
    return index + 2;
  }
  if (left >= 1 && argv.is(index, 'claim')) {
    expectGroupCommand(isForGroup, 'CLAIM');
    request.minIdleMs = Number(int64At(argv, index + 1, 'ERR min-idle-time is not an integer or out of range'));
    if (request.minIdleMs < 0) throw new CommandError('ERR min-idle-time must be a positive integer');
    return index + 2;
  }
  if (left >= 2 && argv.is(index, 'group')) {
    expectGroupCommand(isForGroup, 'GROUP');
    request.groupIndex = index + 1;
    return index + 3;
  }
  if (left < 0 || !argv.is(index, 'noack')) throw new CommandError(SYNTAX_ERROR);
  expectGroupCommand(isForGroup, 'NOACK');
  request.skipsPending = true;
  return index + 1;
}

export function readRequest(argv: Argv, isForGroup: boolean): ReadRequest {
  const request = {
    firstKey: 0,
    keyCount: 0,
    count: 0,
    timeoutMs: undefined,
    groupIndex: 0,
    skipsPending: false,
    minIdleMs: undefined,
  };
  let index = 1;
  while (index + 1 >= argv.count || !argv.is(index, 'streams')) index = readOption(request, argv, index, isForGroup);
  request.firstKey = index + 1;
  request.keyCount = (argv.count - request.firstKey) / 2;
  if (!Number.isInteger(request.keyCount)) {
    const [name, ids] = isForGroup ? ['xreadgroup', "ID or '>'"] : ['xread', "ID, '+', or '$'"];
    throw new CommandError(
      `ERR Unbalanced '${name}' list of streams: for each stream key an ${ids} must be specified.`,
    );
  }
  if (isForGroup && request.groupIndex === 0) throw new CommandError('ERR Missing GROUP option for XREADGROUP');
  const nameBytes = isForGroup ? argv.length(request.groupIndex) + argv.length(request.groupIndex + 1) : 0;
  if (request.keyCount > 1 && request.keyCount * nameBytes > MAX_REPEATED_NAME_BYTES) {
    throw new CommandError(
      `ERR The names of the group and the consumer, counted for each stream, are over ${MAX_REPEATED_NAME_BYTES} bytes; read fewer streams at a time`,
    );
  }
  return request;
}
