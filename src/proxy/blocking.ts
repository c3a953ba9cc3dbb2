// A blocked command is sent again whenever its slot gets another leader or owner. It keeps its deadline, and must also
// keep its meaning. `$` in an `XREAD` would mean a later id each time, and the entries in between would be missed. So
// the proxy first asks what `$` means, and sends the command with those ids.
import { type ReadRequest, readRequest } from '../commands/data/streams/read-request.js';
import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import { CONNECTION_BYTES, type Cost } from '../connection/client-memory.js';
import type { Argv } from '../protocol/argv.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { isUnknownCommand } from '../protocol/error-codes.js';
import { CommandError } from '../protocol/errors.js';
import { formatId, ID_TEXT, type StreamId } from '../protocol/stream-id.js';
import { errorIn, UNBLOCKED_REPLY } from './errors.js';
import { Answer, ForwardedRequest } from './forwarded-request.js';
import type { Pipeline } from './pipeline.js';
import { elementsOf } from './reply-framer.js';
import { nilArray } from './transactions.js';

/** The view of an argument, which is kept while the ids of an `XREAD` are asked for. */
const WORD_HEAP_BYTES = 128;

export function costOfBlocking(command: AnyCommand, argv: Argv): Cost {
  const heapBytes = CONNECTION_BYTES + (readingFromEnd(command, argv) ? argv.count * WORD_HEAP_BYTES : 0);
  return { bytes: heapBytes, heapBytes };
}

/** The arguments of an `XREAD` that may block and has a `$`. One with a fault is left for its leader to refuse. */
function readingFromEnd(command: AnyCommand, argv: Argv): ReadRequest | undefined {
  if (!hasTrait(command, 'reads-from-end')) return undefined;
  try {
    const request = readRequest(argv, false);
    for (let i = argv.count - request.keyCount; request.timeoutMs !== undefined && i < argv.count; i++)
      if (argv.is(i, '$')) return request;
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
  }
  return undefined;
}

/** The request with each `$` replaced. There is one id for each stream. */
function withIds(words: readonly Buffer[], ids: readonly string[]): Buffer {
  const firstId = words.length - ids.length;
  const isEnd = (word: Buffer, i: number): boolean => i >= firstId && word.toString('latin1', 0, 2) === '$';
  return encodeRequest(words.map((word, i) => (isEnd(word, i) ? ids[i - firstId]! : word)));
}

function textOfId(id: StreamId): string {
  return ID_TEXT.toString('latin1', 0, formatId(id));
}

function textOfBulk(element: Buffer): string {
  return element.toString('latin1').split('\r\n')[1]!;
}

/** Sends a command that may block, on a connection of its own. The client has nothing else in flight. */
export function forwardBlocking(
  pipeline: Pipeline,
  command: AnyCommand,
  argv: Argv,
  { slot, writes }: Pick<ForwardedRequest, 'slot' | 'writes'>,
  monotonicMs: () => number,
): void {
  const { client, answers } = pipeline;
  // It may have been blocked here, until this node stopped leading or the slot moved.
  const { block } = client;
  const startedAtMs = block?.startedAtMs ?? monotonicMs();
  const answer = answers.expect(new Answer());
  const finish = (reply: Buffer): void => {
    const timesOut = pipeline.interruption === 'timeout' && reply.equals(UNBLOCKED_REPLY);
    answers.give(answer, timesOut ? nilArray(client.protocol) : reply);
  };
  const send = (request: Buffer, onReply: (reply: Buffer) => void): void => {
    const sent = ForwardedRequest.of(request, slot, writes, { lease: 'waits', onReply });
    sent.waitedMs = monotonicMs() - startedAtMs;
    pipeline.submit([sent]);
  };
  pipeline.interruption = block?.end;
  pipeline.holdsClient = true;

  const original = argv.buffer.subarray(argv.requestStart, argv.requestEnd);
  const reading = readingFromEnd(command, argv);
  if (!reading) {
    send(original, finish);
    return;
  }
  answers.keepFor(answer, original.length, argv.count * WORD_HEAP_BYTES);
  const words = Array.from({ length: argv.count }, (_, i) => argv.bytes(i));
  if (block?.wait.pinnedIds) {
    send(withIds(words, block.wait.pinnedIds.map(textOfId)), finish);
    return;
  }
  const keys = words.slice(reading.firstKey, reading.firstKey + reading.keyCount);
  send(encodeRequest(['RAFT.PROXY.LASTIDS', ...keys]), (reply) => {
    const error = errorIn(reply);
    if (error === undefined) send(withIds(words, elementsOf(reply).map(textOfBulk)), finish);
    // The node is too old to say what `$` means.
    else if (isUnknownCommand(error)) send(original, finish);
    else finish(reply);
  });
}
