import { asMembership, MalformedError, pack, unpack } from '../codec/codec.js';
import type { Entry, EntryContent } from '../core/entry.js';

/** The byte that tells an entry's kind, on disk and on the wire. */
export const KIND_CODES = { empty: 1, data: 2, members: 3 } as const satisfies Record<Entry['kind'], number>;

const NO_BYTES = new Uint8Array(0);

export function contentBytes(content: EntryContent): Uint8Array {
  if (content.kind === 'data') return content.data;
  return content.kind === 'members' ? pack(content.membership) : NO_BYTES;
}

/** A data entry keeps a view of `bytes`. */
export function decodeEntry(index: number, term: number, kindCode: number, bytes: Uint8Array): Entry {
  if (kindCode === KIND_CODES.data) return { index, term, kind: 'data', data: bytes };
  if (kindCode === KIND_CODES.empty && bytes.length === 0) return { index, term, kind: 'empty' };
  if (kindCode === KIND_CODES.members) return { index, term, kind: 'members', membership: asMembership(unpack(bytes)) };
  throw new MalformedError(`unknown entry kind ${kindCode}`);
}
