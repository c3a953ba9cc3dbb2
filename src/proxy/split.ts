import { keySlot, SLOT_COUNT } from '../../shardgroups/slots.js';
import type { CommandInfo } from '../commands/definition.js';
import type { Executor } from '../commands/executor.js';
import type { Cost } from '../connection/client-memory.js';
import type { Argv } from '../protocol/argv.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../protocol/errors.js';
import { Answer, ForwardedRequest } from './forwarded-request.js';
import { arrayOf, Gathering, type Merge, mergeOf } from './gathering.js';
import { type Pipeline, REQUEST_HEAP_BYTES } from './pipeline.js';
import { elementsOf } from './reply-framer.js';

type Worker = Pick<Executor, 'expectWork'>;

/** In steps of a scan of the keyspace. */
const WORK_PER_ARGUMENT = 4;

// What the heap holds until the answer is whole: a key's place and its element, and a part's closure and buffers.
const KEY_HEAP_BYTES = 128;
const PART_HEAP_BYTES = 512;
/** Each part repeats the options. No valid ones are longer, unless they repeat themselves. */
const MAX_OPTION_BYTES = 128;

export function costOfSplit({ count, requestStart, requestEnd }: Argv): Cost {
  const heapBytes = count * KEY_HEAP_BYTES + Math.min(count, SLOT_COUNT) * (PART_HEAP_BYTES + REQUEST_HEAP_BYTES);
  return { bytes: heapBytes + requestEnd - requestStart, heapBytes };
}

/** No split can keep the promise of a request that does all or nothing, as `MSETEX … NX` does. */
export function isSplittable({ tips = [], isIndivisible }: CommandInfo, argv: Argv): boolean {
  return tips.includes('request_policy:multi_shard') && !isIndivisible?.(argv);
}

/** Puts each key's element where the key stood in the request. */
function inKeyOrder(keyPlaces: readonly (readonly number[])[], executor: Worker): Merge {
  return (replies) => {
    const elements = new Array<Buffer>(keyPlaces.reduce((count, { length }) => count + length, 0));
    executor.expectWork(elements.length * WORK_PER_ARGUMENT);
    for (const [part, reply] of replies.entries()) {
      for (const [i, element] of elementsOf(reply).entries()) elements[keyPlaces[part]![i]!] = element;
    }
    return arrayOf(elements.length, elements);
  };
}

/** Sends a command whose keys are in several slots as one command for each slot. Throws CommandError. */
export function split(pipeline: Pipeline, command: CommandInfo, argv: Argv, executor: Worker): void {
  const { step, search } = command.keys![0]!;
  // After a count of keys come that many, and then options, which each part gets.
  const isCounted = search?.kind === 'counted';
  const first = isCounted ? 2 : 1;
  const end = isCounted ? first + step * argv.integer(1) : argv.count;
  if (end > argv.count || (end - first) % step !== 0) throw wrongArity(command.name);
  if (argv.requestEnd - argv.end(end - 1) > MAX_OPTION_BYTES) throw new CommandError(SYNTAX_ERROR);
  executor.expectWork(argv.count * WORK_PER_ARGUMENT);
  const placesBySlot = new Map<number, number[]>();
  for (let position = first, place = 0; position < end; position += step, place++) {
    const slot = keySlot(argv.buffer, argv.start(position), argv.end(position));
    const places = placesBySlot.get(slot);
    if (places) places.push(place);
    else placesBySlot.set(slot, [place]);
  }
  const { answers } = pipeline;
  const answer = answers.expect(new Answer());
  answers.keepFor(answer, 0, argv.count * KEY_HEAP_BYTES + placesBySlot.size * PART_HEAP_BYTES);
  const writes = command.flags.includes('write');
  const merge = mergeOf(command.tips) ?? inKeyOrder([...placesBySlot.values()], executor);
  const gathering = new Gathering(placesBySlot.size, writes, merge, (reply) => answers.give(answer, reply));
  const requests = [...placesBySlot].map(([slot, places], part) => {
    const args = isCounted ? [argv.bytes(0), Buffer.from(`${places.length}`)] : [argv.bytes(0)];
    for (const place of places) for (let i = 0; i < step; i++) args.push(argv.bytes(first + place * step + i));
    for (let i = end; i < argv.count; i++) args.push(argv.bytes(i));
    const onReply = (reply: Buffer): void => {
      answers.keepFor(answer, reply.length);
      gathering.add(part, reply);
    };
    return ForwardedRequest.of(encodeRequest(args), slot, writes, { onReply });
  });
  pipeline.submit(requests);
}
