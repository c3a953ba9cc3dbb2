/*
 * The value of a token:
 *
 *   8 bytes of fingerprint, u8 protocol, u16 length of the user's name, that name, the reply
 *
 * The default user's name is left out, and any other's length is stored plus one. A reply that is too large is left out.
 */

import type { KeyRef } from '../../keyspace/key-ref.js';
import { stringBytes } from '../../keyspace/string-value.js';
import type { Tokens } from '../../keyspace/tokens.js';
import { DEFAULT_NAME } from '../../net/credentials.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { CommandError } from '../../protocol/errors.js';
import { writeInProtocol } from '../../protocol/reply-conversion.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import type { EffectWriter } from '../effects.js';
import type { Fingerprint } from './fingerprint.js';

const MAX_KEPT_REPLY_BYTES = 1024 * 1024;

const PROTOCOL_AT = 8;
const NAME_LENGTH_AT = 9;
const HEADER_BYTES = 11;

const OTHER_USER = 'ERR The token was used by another user';
const OTHER_COMMAND = 'ERR The token was used for another command, with other arguments, or in another database';
const NOT_KEPT = `ALREADYRAN The command has run with this token, and its reply was over the ${MAX_KEPT_REPLY_BYTES} bytes that are kept`;

/** For whoever has shown the cluster's password. That is `default` without its limits. No user's name has a space. */
export const CLUSTER_NAME = ' ';

/** Who asked for what. */
export interface Use {
  readonly userName: string;
  readonly hasEveryRight: boolean;
  readonly fingerprint: Fingerprint;
}

const isDefault = (name: string): boolean => name === DEFAULT_NAME || name === CLUSTER_NAME;

/** One password may be the cluster's on one node, and the default user's on the next. */
function isSameUser(firstUser: string, { userName, hasEveryRight }: Use): boolean {
  return firstUser === userName || (hasEveryRight && isDefault(firstUser) && isDefault(userName));
}

const values = new ByteWriter();

/** Stores and logs the token that `lookUp` was last given, with the reply that was written from `replyStart` on. */
export function keepReply(
  tokens: Tokens,
  use: Use,
  reply: ReplyWriter,
  replyStart: number,
  effects: EffectWriter,
): void {
  const out = values;
  const { written } = reply;
  const nameField = use.userName === DEFAULT_NAME ? 0 : use.userName.length + 1;
  const replyBytes = reply.length - replyStart;
  out.uint32(use.fingerprint.low);
  out.uint32(use.fingerprint.high);
  out.byte(reply.protocol);
  out.byte(nameField & 0xff);
  out.byte(nameField >>> 8);
  if (nameField > 0) out.text(use.userName);
  if (replyBytes <= MAX_KEPT_REPLY_BYTES) out.view(written.bufferView, written.end - replyBytes, written.end);
  effects.token(tokens.keyView, tokens.current.keyEnd, out);
  tokens.keep(out.bufferView, out.start, out.end);
  out.handOver();
}

/** Writes a token's first reply again, or throws the CommandError that says why not. */
export function repeatReply(token: KeyRef, use: Use, reply: ReplyWriter): void {
  const { fingerprint } = use;
  const value = stringBytes(token);
  if (value.length < HEADER_BYTES) throw new CommandError(OTHER_COMMAND);
  const nameField = value.readUInt16LE(NAME_LENGTH_AT);
  const replyAt = HEADER_BYTES + Math.max(0, nameField - 1);
  const firstUser = nameField === 0 ? DEFAULT_NAME : value.toString('latin1', HEADER_BYTES, replyAt);
  // A script may have read any key that its user could, so equal rights to the declared keys would not be enough.
  if (!isSameUser(firstUser, use)) throw new CommandError(OTHER_USER);
  if (value.readInt32LE(0) !== fingerprint.low || value.readInt32LE(4) !== fingerprint.high)
    throw new CommandError(OTHER_COMMAND);
  if (replyAt >= value.length) throw new CommandError(NOT_KEPT);
  if (value[PROTOCOL_AT] === reply.protocol) reply.raw(value.subarray(replyAt));
  else writeInProtocol(reply, value.subarray(replyAt));
}
