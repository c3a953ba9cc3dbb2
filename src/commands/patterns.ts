import { globMatch } from '../keyspace/glob.js';
import type { Call } from './call.js';

/** Whoever tells the peers of long work. A node without a group has nobody to tell. */
export type Announcer = Pick<Call, 'expectBytes'> | undefined;

/** A longer match is announced as it goes, since it may outlast the longest notice. */
const MAX_STEPS_AT_ONCE = 2 ** 24;

/**
 * Matches a glob that a client has chosen. Without a pattern, everything matches. At worst each byte of the pattern
 * meets each of the subject, so that much work is announced.
 */
export function matchesGlob(
  work: Announcer,
  pattern: Uint8Array | undefined,
  subject: Uint8Array,
  start = 0,
  end = subject.length,
  ignoreCase = false,
): boolean {
  if (!pattern) return true;
  const maxSteps = pattern.length * (end - start);
  if (!work || maxSteps <= MAX_STEPS_AT_ONCE) {
    work?.expectBytes(maxSteps);
    return globMatch(pattern, subject, ignoreCase, start, end);
  }
  work.expectBytes(pattern.length + end - start);
  return globMatch(pattern, subject, ignoreCase, start, end, () => work.expectBytes(pattern.length));
}

/** For the names of options and libraries, whose case does not matter. */
export function matchesName(work: Announcer, pattern: Uint8Array, name: string): boolean {
  const bytes = Buffer.from(name);
  return matchesGlob(work, pattern, bytes, 0, bytes.length, true);
}
