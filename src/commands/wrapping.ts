// A request such as `ONCE token INCR n` holds another. The table gives it a row of its own for each inner command, whose
// keys are that command's. So routing, the proxy and `COMMAND GETKEYS` treat it as they treat any request.

import { Argv } from '../protocol/argv.js';
import { ASTERISK } from '../protocol/array-parser.js';
import { ByteWriter, SLAB_BYTES } from '../protocol/byte-writer.js';
import type { CommandInfo, KeySpec } from './definition.js';

/** The position of the inner command's name. */
export const INNER = 2;

const LINE_END_BYTES = 2;
const view = new Argv();
const copy = new Argv();
const copies = new ByteWriter();

/** Gives `inner` the inner request's arguments, which lie `shift` bytes further on in `buffer` than in the outer's. */
function fill(inner: Argv, outer: Argv, buffer: Buffer, requestStart: number, shift: number): Argv {
  inner.count = 0;
  for (let i = INNER; i < outer.count; i++)
    inner.add(outer.start(i) + shift - requestStart, outer.end(i) + shift - requestStart);
  inner.locate(buffer, requestStart, outer.requestEnd + shift);
  return inner;
}

/** Lets go of an inner request. A small buffer stays for the next, and so needs no new view. */
export function releaseIfLarge(argv: Argv): void {
  if (argv.buffer.length <= SLAB_BYTES) return;
  argv.count = 0;
  argv.release();
}

/** Calls `read` with the inner arguments where they lie. They are no whole request, and so cannot be run. */
export function withInner<T>(outer: Argv, read: (inner: Argv) => T): T {
  try {
    return read(fill(view, outer, outer.buffer, outer.requestStart, 0));
  } finally {
    releaseIfLarge(view);
  }
}

/** The inner request as a whole one, which can be its own effect. Give it to `releaseIfLarge` after use. It is valid until the next call. */
export function innerRequest(outer: Argv): Argv {
  const start = outer.end(INNER - 1) + LINE_END_BYTES;
  copies.numberLine(ASTERISK, outer.count - INNER);
  copies.view(outer.view, start, outer.requestEnd);
  fill(copy, outer, copies.buffer, copies.start, copies.end - outer.requestEnd);
  copies.handOver();
  return copy;
}

function shiftedSearch(search: KeySpec['search']): KeySpec['search'] {
  if (search?.kind !== 'before-ids' && search?.kind !== 'unknown') return search;
  const find = (outer: Argv): number | undefined => {
    const position = search.find && withInner(outer, search.find);
    return position === undefined ? undefined : position + INNER;
  };
  const findLast = search.kind === 'unknown' && search.findLast;
  return { ...search, find, ...(findLast && { findLast: (outer: Argv) => withInner(outer, findLast) + INNER }) };
}

function shifted({ first, last, step, flags, search, flagsFor }: KeySpec): KeySpec {
  return {
    first: first + INNER,
    last: last < 0 ? last : last + INNER,
    step,
    flags,
    ...(search && { search: shiftedSearch(search) }),
    ...(flagsFor && { flagsFor: (args: readonly string[]) => flagsFor(args.slice(INNER)) }),
  };
}

/** The row for `outer` around `inner`. It has the inner one's flags, and cannot be queued. */
export function wrapped<C extends CommandInfo>(outer: C, inner: C): C {
  return {
    ...outer,
    arity: inner.arity + (inner.arity < 0 ? -INNER : INNER),
    flags: [...inner.flags, 'no_multi'],
    keys: inner.keys?.map(shifted) ?? [],
    parties: { outer, inner },
  };
}
