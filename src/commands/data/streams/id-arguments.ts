import type { Argv } from '../../../protocol/argv.js';
import { CommandError } from '../../../protocol/errors.js';
import {
  idAfter,
  idBefore,
  MAX_ID,
  MIN_ID,
  parseId,
  type StreamId,
  UINT64_MAX,
  type Uint64,
} from '../../../protocol/stream-id.js';

const OPEN_PARENTHESIS = 0x28;

/** Throws if `parseId` found none. */
export function validId(id: StreamId | undefined): StreamId {
  if (!id) throw new CommandError('ERR Invalid stream ID specified as stream command argument');
  return id;
}

export function idIfAny(argv: Argv, index: number, missingSeq: Uint64 = 0): StreamId | undefined {
  return parseId(argv.buffer, argv.start(index), argv.end(index), missingSeq);
}

export function idAt(argv: Argv, index: number): StreamId {
  return validId(idIfAny(argv, index));
}

/** Every argument from `from` up to `end`. */
export function idsFrom(argv: Argv, from: number, end = argv.count): StreamId[] {
  const ids: StreamId[] = [];
  for (let i = from; i < end; i++) ids.push(idAt(argv, i));
  return ids;
}

/** An id, `-` or `+`. */
export function boundAt(argv: Argv, index: number, missingSeq: Uint64 = 0): StreamId {
  if (argv.is(index, '-')) return MIN_ID;
  return argv.is(index, '+') ? MAX_ID : validId(idIfAny(argv, index, missingSeq));
}

/** One end of a range, as the id that is still within it. A `(` leaves the given id out. */
export function rangeBoundAt(argv: Argv, index: number, side: 'start' | 'end'): StreamId {
  const missingSeq = side === 'start' ? 0 : UINT64_MAX;
  const start = argv.start(index);
  if (argv.length(index) < 2 || argv.buffer[start] !== OPEN_PARENTHESIS) return boundAt(argv, index, missingSeq);
  const excluded = validId(parseId(argv.buffer, start + 1, argv.end(index), missingSeq));
  const id = side === 'start' ? idAfter(excluded) : idBefore(excluded);
  if (!id) throw new CommandError(`ERR invalid ${side} ID for the interval`);
  return id;
}
