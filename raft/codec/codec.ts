/*
 * MessagePack, and the checks for what it decodes. `unpack` gives `unknown`, and each `as…` function returns a value of
 * its type or throws `MalformedError`. So nothing from the wire or the disk is used before its shape and size are
 * known.
 */

import { Packr } from 'msgpackr';
import {
  MAX_MEMBERS,
  MAX_NODE_ID,
  MAX_USED_IDS,
  type Member,
  type Membership,
  type NodeId,
} from '../core/membership.js';
import { isPlainMessagePack } from './plain-message-pack.js';

/** Bytes from the wire or the disk do not have the shape that they must have. */
export class MalformedError extends Error {}

/** Indexes, terms and other counters take six bytes in the binary formats. */
export const MAX_COUNTER = 2 ** 48 - 1;
const MAX_TEXT_LENGTH = 512;

const packr = new Packr({ useRecords: false, copyBuffers: true, structuredClone: false, int64AsType: 'number' });

export function pack(value: unknown): Buffer {
  return packr.pack(value);
}

export function unpack(bytes: Uint8Array): unknown {
  if (!isPlainMessagePack(asBuffer(bytes))) throw new MalformedError('not plain MessagePack');
  try {
    return packr.unpack(bytes);
  } catch {
    throw new MalformedError('not MessagePack');
  }
}

let enforcesLimits = true;

/**
 * Runs `read` with the general limits on counters, texts and lists lifted, and every check of shape in force. It is for
 * what a leader has applied and logged already: a limit can no longer refuse that, only keep the node from starting.
 */
export function withoutLimits<T>(read: () => T): T {
  const before = enforcesLimits;
  enforcesLimits = false;
  try {
    return read();
  } finally {
    enforcesLimits = before;
  }
}

function expect(holds: boolean, what: string): asserts holds {
  if (!holds) throw new MalformedError(`expected ${what}`);
}

export function asFields(value: unknown): Readonly<Record<string, unknown>> {
  expect(typeof value === 'object' && value !== null, 'a map');
  return value as Record<string, unknown>;
}

export function asList(value: unknown, maxLength: number): readonly unknown[] {
  expect(Array.isArray(value) && (value.length <= maxLength || !enforcesLimits), `a list of at most ${maxLength}`);
  return Array.from(value);
}

export function asCounter(value: unknown, max = enforcesLimits ? MAX_COUNTER : Number.MAX_SAFE_INTEGER): number {
  expect(typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max, `a count up to ${max}`);
  return value;
}

export function asBoolean(value: unknown): boolean {
  expect(typeof value === 'boolean', 'a boolean');
  return value;
}

export function asText(value: unknown): string {
  expect(typeof value === 'string' && (value.length <= MAX_TEXT_LENGTH || !enforcesLimits), 'a short text');
  return value;
}

export function asNodeId(value: unknown): NodeId {
  const id = asCounter(value, MAX_NODE_ID);
  expect(id > 0, 'a node id');
  return id;
}

function asMember(value: unknown): Member {
  const { id, address, voting, joinToken, standing } = asFields(value);
  const member = {
    id: asNodeId(id),
    address: asText(address),
    voting: asBoolean(voting),
    joinToken: asText(joinToken),
  };
  if (standing === undefined) return member;
  expect(!member.voting, 'no standing for a voter');
  return { ...member, standing: oneOf('catching-up', 'serving')(standing) };
}

export function asMembership(value: unknown): Membership {
  const fields = asFields(value);
  const members = asList(fields.members, MAX_MEMBERS).map(asMember);
  expect(new Set(members.map(({ id }) => id)).size === members.length, 'distinct node ids');
  return { members, retiredIds: asList(fields.retiredIds, MAX_USED_IDS).map(asNodeId) };
}

export const asSnapshotMeta = shapeOf({ index: asCounter, term: asCounter, membership: asMembership });

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function asBytes(value: unknown): Buffer {
  expect(value instanceof Uint8Array, 'bytes');
  return asBuffer(value);
}

type Reader<T> = (value: unknown) => T;

/** A reader of maps that have these fields. */
export function shapeOf<Readers extends Record<string, Reader<unknown>>>(
  readers: Readers,
): Reader<{ readonly [Name in keyof Readers]: ReturnType<Readers[Name]> }> {
  return (value) => {
    const fields = asFields(value);
    const read = Object.entries(readers).map(([name, reader]) => [name, reader(fields[name])]);
    return Object.fromEntries(read);
  };
}

export function listOf<T>(reader: Reader<T>, maxLength: number): Reader<readonly T[]> {
  return (value) => asList(value, maxLength).map((item) => reader(item));
}

export function oneOf<const Word extends string>(...words: readonly Word[]): Reader<Word> {
  return (value) => {
    const word = words.find((each) => each === value);
    expect(word !== undefined, words.join(' or '));
    return word;
  };
}
