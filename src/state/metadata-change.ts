import {
  asBytes,
  asFields,
  asText,
  listOf,
  MalformedError,
  oneOf,
  pack,
  shapeOf,
  unpack,
} from '../../raft/codec/codec.js';
import { asMovePatch, type MovePatch } from '../../shardgroups/moves/move-state.js';
import { asKeyTransfer, MAX_TRANSFERRED_KEYS } from '../../shardgroups/moves/records.js';
import { asTopologyChange, type TopologyChange } from '../../shardgroups/topology.js';
import { asUserChange, type UserChange } from '../acl/users.js';
import type { EffectWriter } from '../commands/effects.js';
import { asCatalogChange, type CatalogChange } from '../lua/catalog.js';
import { NO_BYTES } from '../protocol/bytes.js';
import { CommandError } from '../protocol/errors.js';
import { asLoadChange, type LoadChange } from './partial-values.js';

const asPart = shapeOf({ type: oneOf('part'), name: asText, content: oneOf('chunk', 'last-chunk', 'effects') });
const asArrival = shapeOf({ type: oneOf('keys-in'), transfer: asKeyTransfer });
const asDeparture = shapeOf({ type: oneOf('keys-out'), keys: listOf(asBytes, MAX_TRANSFERRED_KEYS) });

/** A change of replicated state that is no command. It is logged as an effect, and so can share an entry with others. */
export type MetadataChange =
  | TopologyChange
  | CatalogChange
  | LoadChange
  | UserChange
  | { readonly type: 'moves'; readonly patch: MovePatch }
  /** The next part of an incoming move, in the bytes that go with the change. */
  | ReturnType<typeof asPart>
  /** Keys that another group sent, with their values in the bytes that go with the change. */
  | ReturnType<typeof asArrival>
  /** Keys that another group has taken. */
  | ReturnType<typeof asDeparture>;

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
  const { type, patch } = asFields(value);
  switch (type) {
    case 'moves':
      return { type, patch: asMovePatch(patch) };
    case 'part':
      return asPart(value);
    case 'keys-in':
      return asArrival(value);
    case 'load':
      return asLoadChange(value);
    case 'keys-out':
      return asDeparture(value);
    case 'script':
    case 'flush-scripts':
    case 'libraries':
      return asCatalogChange(value);
    case 'user':
    case 'drop-users':
      return asUserChange(value);
    default:
      return asTopologyChange(value);
  }
}
