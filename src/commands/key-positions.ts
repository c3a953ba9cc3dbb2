/*
 * Finds the keys of a request from its command's key specs, without running it, for routing and for the checks of a
 * user's rights. The request may be malformed in any way that its arity allows.
 */

import { keySlot } from '../../shardgroups/slots.js';
import type { Argv } from '../protocol/argv.js';
import { parseInt64 } from '../protocol/int64.js';
import type { CommandInfo, KeySpec } from './definition.js';

export const NO_KEYS = -1;
export const CROSS_SLOT = -2;

/** Past every argument, so that a run which starts here is empty. */
const NOWHERE = 2 ** 30 - 1;

interface KeyArgument {
  readonly position: number;
  readonly spec: KeySpec;
}

/** The number in a `numkeys` argument, or 0 if the command is going to refuse it. */
function keyCount(argv: Argv, position: number, step: number): number {
  if (position >= argv.count) return 0;
  const count = parseInt64(argv.buffer, argv.start(position), argv.end(position));
  return typeof count === 'number' && count > 0 && position + 1 + (count - 1) * step < argv.count ? count : 0;
}

/** Of options that replace each other the last one holds, and only its key is used. */
function keyAfterKeyword(argv: Argv, from: number, keyword: string, rivals: readonly string[]): number {
  let position = NOWHERE;
  for (let i = from; i + 1 < argv.count; i++) {
    const word = argv.keyword(i);
    if (!rivals.includes(word)) continue;
    i++;
    position = word === keyword ? i : NOWHERE;
  }
  return position;
}

function firstPosition({ first, search }: KeySpec, argv: Argv): number {
  switch (search?.kind) {
    case undefined:
      return first;
    case 'counted':
      return first + 1;
    case 'keyword':
      return keyAfterKeyword(argv, first, search.keyword, search.rivals);
    case 'before-ids':
    case 'unknown':
      return search.find?.(argv) ?? NOWHERE;
  }
}

function lastPosition({ last, step, search }: KeySpec, argv: Argv, first: number): number {
  if (search === undefined) return last < 0 ? argv.count + last : Math.min(last, argv.count - 1);
  if (search.kind === 'before-ids') {
    const left = argv.count - first;
    return first - 1 + (left > 0 && left % 2 === 0 ? left / 2 : 0);
  }
  if (search.kind === 'unknown' && search.findLast) return search.findLast(argv);
  if (search.kind === 'counted') return first + (keyCount(argv, first - 1, step) - 1) * step;
  return Math.min(first, argv.count - 1);
}

/** Every key of a request. There is none if its `numkeys` is wrong, since the command then touches nothing. */
export function keyArguments({ keys = [] }: CommandInfo, argv: Argv): KeyArgument[] {
  const found: KeyArgument[] = [];
  for (const spec of keys) {
    const first = firstPosition(spec, argv);
    const last = lastPosition(spec, argv, first);
    if (last < first && spec.search?.kind === 'counted') return [];
    for (let position = first; position <= last; position += spec.step) found.push({ position, spec });
  }
  return found;
}

/** Views of the request's keys. */
export function keysOf(command: CommandInfo, argv: Argv): Buffer[] {
  return keyArguments(command, argv).map(({ position }) => argv.bytes(position));
}

/** The slot that all of `keyArguments` are in, or `NO_KEYS`, or `CROSS_SLOT`. */
export function commandSlot({ keys }: Pick<CommandInfo, 'keys'>, argv: Argv): number {
  if (keys === undefined) return NO_KEYS;
  let slot = NO_KEYS;
  for (let i = 0; i < keys.length; i++) {
    const spec = keys[i]!;
    const first = firstPosition(spec, argv);
    const last = lastPosition(spec, argv, first);
    if (last < first && spec.search?.kind === 'counted') return NO_KEYS;
    for (let position = first; position <= last; position += spec.step) {
      const next = keySlot(argv.buffer, argv.start(position), argv.end(position));
      if (slot !== NO_KEYS && next !== slot) return CROSS_SLOT;
      slot = next;
    }
  }
  return slot;
}

/** The slot of the request's first key, or `NO_KEYS`. */
export function firstKeySlot(command: CommandInfo, argv: Argv): number {
  const position = keyArguments(command, argv)[0]?.position;
  return position === undefined ? NO_KEYS : keySlot(argv.buffer, argv.start(position), argv.end(position));
}
