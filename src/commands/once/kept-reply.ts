/*
 * The value of a token:
 *
 *   8 bytes of fingerprint, u8 protocol, u16 length of the user's name, that name, the reply
 *
 * The default user's name is left out, and any other's length is stored plus one. A reply that is too large is left out.
 */

import { KeyRef } from '../../keyspace/key-ref.js';
import { setString, stringBytes } from '../../keyspace/string-value.js';
import { DEFAULT_NAME } from '../../net/credentials.js';
import { Argv } from '../../protocol/argv.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { CommandError } from '../../protocol/errors.js';
import { writeInProtocol } from '../../protocol/reply-conversion.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import { family, keyAt } from '../definition.js';
import type { Fingerprint } from './fingerprint.js';

export const MAX_KEPT_REPLY_BYTES = 1024 * 1024;

const PROTOCOL_AT = 8;
const NAME_LENGTH_AT = 9;
const HEADER_BYTES = 11;
const NAME = 'KEEP';
const HEAD = `*3\r\n$${NAME.length}\r\n${NAME}\r\n`;
const NAME_AT = HEAD.indexOf(NAME);
/** More than one, so that freeing keeps up with any load. */
const FREED_PER_TOKEN = 2;

const OTHER_USER = 'ERR The token was used by another user';
const OTHER_COMMAND = 'ERR The token was used for another command, with other arguments, or in another database';
const NOT_KEPT = `ALREADYRAN The command has run with this token, and its reply was over the ${MAX_KEPT_REPLY_BYTES} bytes that are kept`;

/** Who asked for what. */
export interface Use {
  readonly userName: string;
  readonly fingerprint: Fingerprint;
}

const keyRef = new KeyRef();

/** `KEEP key value` stores a token. Clients cannot send it. */
export const tokenEffects = family('transactions', [
  {
    name: NAME.toLowerCase(),
    arity: 3,
    flags: ['write'],
    keys: [keyAt(1, 'OW', 'update')],
    summary: 'Stores a token of ONCE, with its reply.',
    run({ argv, keyspace }) {
      const { tokens } = keyspace;
      const store = tokens.open();
      store.find(keyRef, argv.buffer, argv.start(1), argv.end(1));
      setString(store, keyRef, argv, 2, tokens.newDeadlineMs);
      keyRef.release();
      tokens.freeOverdue(FREED_PER_TOKEN);
      // That store counts its writes apart, and this one must be logged.
      keyspace.context.writeCount++;
    },
  },
]);

const requests = new ByteWriter();
const request = new Argv();

/** The `KEEP` for the key `key[0, keyLength)`, and the reply that was written from `replyStart` on. Release it after use. */
export function keepRequest(key: Buffer, keyLength: number, use: Use, reply: ReplyWriter, replyStart: number): Argv {
  const out = requests;
  const { written } = reply;
  const name = use.userName === DEFAULT_NAME ? undefined : use.userName;
  const replyBytes = reply.length - replyStart > MAX_KEPT_REPLY_BYTES ? 0 : reply.length - replyStart;
  const valueBytes = HEADER_BYTES + (name?.length ?? 0) + replyBytes;
  request.count = 0;
  out.text(HEAD);
  request.add(NAME_AT, NAME_AT + NAME.length);
  out.bulkHeader(keyLength);
  request.add(out.length, out.length + keyLength);
  out.bytes(key, 0, keyLength);
  out.lineEnd();
  out.bulkHeader(valueBytes);
  request.add(out.length, out.length + valueBytes);
  out.uint32(use.fingerprint.low);
  out.uint32(use.fingerprint.high);
  out.byte(reply.protocol);
  const nameField = name === undefined ? 0 : name.length + 1;
  out.byte(nameField & 0xff);
  out.byte(nameField >>> 8);
  if (name !== undefined) out.text(name);
  out.view(written.bufferView, written.end - replyBytes, written.end);
  out.lineEnd();
  request.locate(out.buffer, out.start, out.end);
  out.handOver();
  return request;
}

/** Writes a token's first reply again, or throws the CommandError that says why not. */
export function repeatReply(token: KeyRef, { userName, fingerprint }: Use, reply: ReplyWriter): void {
  const value = stringBytes(token);
  if (value.length < HEADER_BYTES) throw new CommandError(OTHER_COMMAND);
  const nameField = value.readUInt16LE(NAME_LENGTH_AT);
  const replyAt = HEADER_BYTES + Math.max(0, nameField - 1);
  const firstUser = nameField === 0 ? DEFAULT_NAME : value.toString('latin1', HEADER_BYTES, replyAt);
  // A script may have read any key that its user could, so equal rights to the declared keys would not be enough.
  if (firstUser !== userName) throw new CommandError(OTHER_USER);
  if (value.readInt32LE(0) !== fingerprint.low || value.readInt32LE(4) !== fingerprint.high)
    throw new CommandError(OTHER_COMMAND);
  if (replyAt >= value.length) throw new CommandError(NOT_KEPT);
  if (value[PROTOCOL_AT] === reply.protocol) reply.raw(value.subarray(replyAt));
  else writeInProtocol(reply, value.subarray(replyAt));
}
