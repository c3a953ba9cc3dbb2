/*
 * The patterns of `SORT … BY` and `GET`, which make a key's name from each member. The router knows only the keys that
 * the request names, so this sees to it that the others are this group's to read.
 */

import { keySlot } from '../../../../shardgroups/slots.js';
import type { KeyRef } from '../../../keyspace/key-ref.js';
import { HASH, STRING } from '../../../keyspace/record.js';
import { stringBytes, stringLength } from '../../../keyspace/string-value.js';
import { CommandError } from '../../../protocol/errors.js';
import { MAX_STRING_BYTES } from '../../../protocol/limits.js';
import type { Call } from '../../call.js';
import { liveField } from '../hash-fields/expiry.js';
import { MemberTable } from './member-table.js';

const ARROW = '->';
/** To make a name, find its key and copy the value. */
const STEPS_PER_LOOKUP = 2;

/** As in Redis, the special characters of a pattern count only before a zero byte. */
function significantPart(pattern: Buffer): Buffer {
  const end = pattern.indexOf(0);
  return end < 0 ? pattern : pattern.subarray(0, end);
}

export function namesOtherKeys(pattern: Buffer): boolean {
  return significantPart(pattern).includes('*');
}

function isMemberItself(pattern: Buffer): boolean {
  const text = significantPart(pattern);
  return text.length === 1 && text.includes('#');
}

/** Undefined unless a hash tag is complete before the first character that is special in a glob, or there is none. */
function slotOfPattern(pattern: Buffer): number | undefined {
  const specials = [...'*?[\\'].map((character) => pattern.indexOf(character)).filter((at) => at >= 0);
  const fixed = pattern.subarray(0, Math.min(pattern.length, ...specials));
  const open = fixed.indexOf('{');
  const hasTag = open >= 0 && fixed.indexOf('}', open) > open + 1;
  return hasTag || specials.length === 0 ? keySlot(fixed, 0, fixed.length) : undefined;
}

/** Reads what patterns name, for one request whose sorted key is argument 1. */
export class PatternReader {
  readonly #slot: number;
  /** Each member is joined to each pattern, so the work is limited by the sum of these. */
  #nameBytes = 0;

  constructor(private readonly call: Call) {
    const { argv } = call;
    this.#slot = keySlot(argv.buffer, argv.start(1), argv.end(1));
  }

  /** Throws unless every key that the pattern can name is sure to be in this group. */
  admit(option: 'BY' | 'GET', pattern: Buffer): void {
    if (isMemberItself(pattern) || this.call.hasEverySlot() || slotOfPattern(pattern) === this.#slot) return;
    throw new CommandError(
      `ERR ${option} option of SORT denied in Cluster mode when keys formed by the pattern may be in different slots.`,
    );
  }

  /** For each of the `count` members, what each pattern gives. */
  read(patterns: readonly Buffer[], members: Iterable<Buffer>, count: number): MemberTable {
    const table = new MemberTable(count * patterns.length);
    const lookups = patterns.map((pattern) => this.#lookupOf(pattern));
    for (const member of members) {
      for (const lookUp of lookups) {
        this.call.expectWork(STEPS_PER_LOOKUP);
        const value = lookUp(member);
        this.call.expectBytes(value?.length ?? 0);
        if (value) table.add(value, 0, value.length);
        else table.addMissing();
      }
    }
    return table;
  }

  /** The first `*` stands for the member. After it, `->` and a name choose a field of a hash. */
  #lookupOf(pattern: Buffer): (member: Buffer) => Buffer | undefined {
    if (isMemberItself(pattern)) return (member) => member;
    const text = significantPart(pattern);
    const star = text.indexOf('*');
    if (star < 0) return () => undefined;
    const arrow = text.indexOf(ARROW, star);
    const field = arrow >= 0 && arrow + ARROW.length < text.length ? pattern.subarray(arrow + ARROW.length) : undefined;
    const [prefix, suffix] = [pattern.subarray(0, star), pattern.subarray(star + 1, field ? arrow : pattern.length)];
    return (member) => {
      this.#expectName(pattern.length + member.length);
      const keyRef = this.#find(Buffer.concat([prefix, member, suffix]));
      if (!keyRef.exists || keyRef.type !== (field ? HASH : STRING)) return undefined;
      if (field) {
        const pair = liveField(this.call, keyRef, field, 0, field.length);
        return pair?.bytes.subarray(pair.valueStart, pair.valueEnd);
      }
      this.call.expectBytes(stringLength(keyRef));
      return stringBytes(keyRef);
    };
  }

  #expectName(bytes: number): void {
    this.#nameBytes += bytes;
    if (this.#nameBytes > MAX_STRING_BYTES)
      throw new CommandError(`ERR the patterns of SORT make at most ${MAX_STRING_BYTES} bytes of key names`);
    this.call.expectBytes(bytes);
  }

  /** While a slot moves key by key, a key that is missing or locked here may be in the other group, with any value. */
  #find(key: Buffer): KeyRef {
    const { call } = this;
    const keyRef = call.forReadByName(key);
    const isUnsure = keyRef.exists ? call.store.access.isLocked(keyRef) : call.isSlotDivided(keyRef.slot);
    if (!isUnsure) return keyRef;
    // In a transaction or a script other commands have run, so the request must not be sent again.
    const code = call.blocking === 'never' ? 'ERR' : 'TRYAGAIN';
    throw new CommandError(`${code} SORT met a key that may be in another shardgroup, since its slot is moving`);
  }
}
