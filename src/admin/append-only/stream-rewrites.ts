/*
 * Redis logs `XADD` and `XTRIM` in two forms that it takes from no client. A trim with `~` becomes an exact one, and keeps
 * a `LIMIT` that no longer counts. And `*` becomes the id that it stood for, also behind `IDMP`. Where it
 * stays, the message was a duplicate.
 */
import { contentId } from '../../commands/data/streams/content-id.js';
import { countDuplicate } from '../../commands/data/streams/idempotence.js';
import { editStream, streamOf } from '../../commands/data/streams/lookups-and-replies.js';
import { Argv } from '../../protocol/argv.js';
import type { ReplayedKeys } from './replayed-keys.js';

interface Options {
  /** The positions of the options that stay. */
  readonly kept: number[];
  /** Where `IDMP` or `IDMPAUTO` is, or 0. */
  sender: number;
  /** Where the id is, in `XADD`. */
  end: number;
}

function readOptions(argv: Argv): Options {
  const options: Options = { kept: [], sender: 0, end: 2 };
  const keep = (count: number): void => {
    for (let i = 0; i < count && options.end < argv.count; i++) options.kept.push(options.end++);
  };
  while (options.end + 1 < argv.count) {
    const at = options.end;
    if (argv.is(at, 'limit')) options.end += 2;
    else if (argv.is(at, 'maxlen') || argv.is(at, 'minid')) keep(argv.is(at + 1, '=') || argv.is(at + 1, '~') ? 3 : 2);
    else if (['nomkstream', 'keepref', 'delref', 'acked'].some((word) => argv.is(at, word))) keep(1);
    else if (argv.is(at, 'idmp') || argv.is(at, 'idmpauto')) {
      options.sender = at;
      options.end += argv.is(at, 'idmp') ? 3 : 2;
    } else break;
  }
  return options;
}

/** A message comes a second time only once its receipt has expired, which Redis does not log. */
function recordSender(keys: ReplayedKeys, argv: Argv, { sender, end }: Options): void {
  let messageId = argv.bytes(sender + 2);
  keys.perform(argv, (call) => {
    if (argv.is(sender, 'idmpauto')) messageId = contentId(call, end + 1);
    const name = argv.text(sender + 1);
    const producers = streamOf(call, call.forWrite(1))?.producers;
    const producer = producers?.byName.get(name);
    const index = producer?.indexOf(messageId) ?? -1;
    if (index >= 0) editStream(call, () => producers!.expire(name, Number(producer!.receiptAt(index).id.ms)));
  });
  keys.run(Argv.of(['XIDMPRECORD', argv.bytes(1), argv.bytes(sender + 1), messageId, argv.bytes(end)]));
}

/** It added nothing and trimmed nothing, even if its receipt is too old by now. */
function recordDuplicate(keys: ReplayedKeys, argv: Argv): void {
  keys.perform(argv, (call) => {
    const stream = streamOf(call, call.forWrite(1));
    if (stream?.producers) countDuplicate(call, stream);
  });
}

/** Runs a data command as a Redis that is loading does. False if it is none. */
export function runAsLoaded(keys: ReplayedKeys, argv: Argv): boolean {
  const options = argv.is(0, 'xadd') || argv.is(0, 'xtrim') ? readOptions(argv) : undefined;
  if (!options || options.end === 2 + options.kept.length) return keys.run(argv);
  const hasSender = options.sender > 0 && argv.is(0, 'xadd');
  if (hasSender && options.end < argv.count && argv.is(options.end, '*')) {
    recordDuplicate(keys, argv);
    return true;
  }
  const args = [0, 1, ...options.kept].map((position) => argv.bytes(position));
  for (let position = options.end; position < argv.count; position++) args.push(argv.bytes(position));
  keys.run(Argv.of(args));
  if (hasSender) recordSender(keys, argv, options);
  return true;
}
