// For commands that store a result and log that result, since not every replica could work it out again.

import { CommandError } from '../../protocol/errors.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import type { Call } from '../call.js';

/** The feature level from which every node knows the options that Redis added after 7.0. */
const NEWER_OPTIONS_LEVEL = 2;
/** At most, for a member's score and the framing of both in an effect. */
const EFFECT_BYTES_PER_MEMBER = 48;

/** For a request with such an option. It is its own effect only once no node of the group could fail to replay it. */
export function mustLogResult(call: Call): boolean {
  return call.mode === 'lead' && call.featureLevel() < NEWER_OPTIONS_LEVEL;
}

/** Call this before the write. It throws if one effect cannot hold these members. */
export function expectLoggedMembers(call: Call, count: number, memberBytes: number): void {
  const effectBytes = memberBytes + count * EFFECT_BYTES_PER_MEMBER;
  if (effectBytes > MAX_MESSAGE_BYTES) throw new CommandError(`ERR result is longer than ${MAX_MESSAGE_BYTES} bytes`);
  call.expectBytes(effectBytes);
}
