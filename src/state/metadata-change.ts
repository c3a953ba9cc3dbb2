import { asFields, MalformedError, pack, unpack } from '../../raft/codec/codec.js';
import type { EffectWriter } from '../commands/effects.js';
import { NO_BYTES } from '../protocol/bytes.js';
import { CommandError } from '../protocol/errors.js';
import { type MetadataChange, SECTION_OF } from './sections/sections.js';

/**
 * Puts a change into a payload. It is first read back as a follower will read it, and `apply` gets that reading, so a
 * leader can neither log what a follower cannot decode nor apply anything but what it logs. Throws CommandError, with
 * nothing done, if the change does not read back.
 */
export function logMetadata(
  effects: EffectWriter,
  change: MetadataChange,
  bytes: Buffer = NO_BYTES,
  apply?: (read: MetadataChange) => void,
): void {
  const head = pack(change);
  const read = readBack(head);
  apply?.(read);
  effects.metadata(head, bytes);
}

function readBack(head: Buffer): MetadataChange {
  try {
    return decodeMetadata(head);
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    throw new CommandError(`ERR The change cannot be stored: ${error.message}`);
  }
}

export function decodeMetadata(head: Buffer): MetadataChange {
  const value = unpack(head);
  const section = SECTION_OF.get(asFields(value).type);
  if (!section) throw new MalformedError('expected a change of metadata');
  return section.decode(value);
}
