import { writeFileSync, writeSync } from 'node:fs';
import { asBytes, asList } from '../../../raft/codec/codec.js';
import type { Address } from '../../../shardgroups/address.js';
import { Client, type ClientOptions, type Reply, ReplyError } from '../../net/client.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { MAX_STRING_BYTES } from '../../protocol/limits.js';
import { ByteReader } from '../../rdb/byte-reader.js';
import { signatureOf } from '../../rdb/file-header.js';
import { skipKeyMetadata } from '../../rdb/foreign-data.js';
import { OPCODE, VERSION } from '../../rdb/format.js';
import { openPayload, PayloadWriter, versionOf } from '../../rdb/payload.js';
import { StringReader } from '../../rdb/string-reader.js';

const KEYS_PER_SCAN = 100;
const WRITE_BYTES = 256 * 1024;
/** Redis says nothing while it serialises a large value. */
const SILENCE_MS = 300_000;

/** A payload without its footer, which is checked. */
function bodyOf(payload: Buffer): Buffer {
  const input = openPayload(payload);
  return input.take(input.remaining);
}

/** Where the value starts in the body of a payload. A file has the key's name there, behind any metadata and the type. */
function valueStartIn(body: Buffer): number {
  const input = new ByteReader(body, 'a payload');
  if (input.byte() !== OPCODE.keyMetadata) return input.at;
  skipKeyMetadata(input, new StringReader(input, { maxBytes: MAX_STRING_BYTES }));
  input.byte();
  return input.at;
}

function checked(replies: readonly Reply[]): readonly Reply[] {
  const error = replies.find((reply) => reply instanceof Error);
  if (error) throw error;
  return replies;
}

/** For a command that older versions lack. Servers and proxies that are not Redis word this in their own ways. */
function unlessUnknown(error: unknown): undefined {
  if (error instanceof ReplyError && /unknown command/i.test(error.message)) return undefined;
  throw error;
}

/** Resolves to the version of the payloads, or to 0 if there were none. */
async function scanDatabase(client: Client, write: (bytes: Buffer) => void): Promise<number> {
  const hasDeadlines =
    (await client.call('COMMAND', 'INFO', 'PEXPIRETIME').then((info) => asList(info, 1)[0])) !== null;
  let cursor = '0';
  let version = 0;
  do {
    const [next, found] = asList(await client.call('SCAN', cursor, 'COUNT', KEYS_PER_SCAN), 2);
    const keys = asList(found, Number.MAX_SAFE_INTEGER).map(asBytes);
    // A transaction gives each value with the deadline that it had.
    const requests = keys.flatMap((key) => [
      ['MULTI'],
      ['DUMP', key],
      [hasDeadlines ? 'PEXPIRETIME' : 'PTTL', key],
      ['TIME'],
      ['EXEC'],
    ]);
    const replies = checked(await client.pipeline(requests));
    for (const [i, key] of keys.entries()) {
      const [payload, expiry, time] = checked(replies[5 * i + 4] as Reply[]);
      if (payload === null) continue;
      const [seconds, microseconds] = asList(time, 2).map((text) => Number(String(text)));
      const body = bodyOf(asBytes(payload));
      const valueStart = valueStartIn(body);
      version = versionOf(asBytes(payload));
      const head = new PayloadWriter(undefined, Number.POSITIVE_INFINITY);
      if (Number(expiry) >= 0) {
        head.opcode(OPCODE.deadlineMs);
        head.time(Number(expiry) + (hasDeadlines ? 0 : 1000 * seconds! + Math.floor(microseconds! / 1000)));
      }
      head.raw(body.subarray(0, valueStart));
      head.string(key);
      write(bodyOf(head.finish()));
      write(body.subarray(valueStart));
    }
    cursor = String(next);
  } while (cursor !== '0');
  return version;
}

/** Builds an RDB file in `fd` from `SCAN` and `DUMP`, for a Redis that refuses `SYNC`. Resolves to its size. */
export async function scanToSnapshot(
  address: Address,
  connection: ClientOptions,
  fd: number,
  onProgress: (bytes: number, totalBytes: number) => void,
): Promise<number> {
  const client = new Client(address, { ...connection, buffers: true, timeoutMs: SILENCE_MS });
  const out = new ByteWriter();
  let sizeBytes = 0;
  const write = (bytes: Buffer): void => {
    out.bytes(bytes);
    sizeBytes += bytes.length;
    if (out.length < WRITE_BYTES) return;
    writeFileSync(fd, out.take());
    onProgress(sizeBytes, 0);
  };
  try {
    // The version says what the types mean. Only the payloads tell it, so the signature is written again at the end.
    let version: number = VERSION.redis70;
    write(signatureOf(version));
    const libraries = await client.call('FUNCTION', 'DUMP').catch(unlessUnknown);
    if (libraries) write(bodyOf(asBytes(libraries)));
    for (const [, database] of String(await client.call('INFO', 'keyspace')).matchAll(/^db(\d+):/gm)) {
      if (database !== '0') await client.call('SELECT', database!);
      const head = new PayloadWriter(OPCODE.database, Number.POSITIVE_INFINITY);
      head.length(Number(database));
      write(bodyOf(head.finish()));
      version = Math.max(version, await scanDatabase(client, write));
    }
    // Each payload had a checksum of its own, so the file's is left at 0.
    write(Buffer.concat([Buffer.from([OPCODE.end]), Buffer.alloc(8)]));
    writeFileSync(fd, out.take());
    writeSync(fd, signatureOf(version), 0, undefined, 0);
    return sizeBytes;
  } finally {
    client.close();
  }
}
