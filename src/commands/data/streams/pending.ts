import { type ConsumerGroup, deliveredMsOf, deliveryCountOf } from '../../../keyspace/streams/consumer-group.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { compareIds, MIN_ID } from '../../../protocol/stream-id.js';
import type { Call } from '../../call.js';
import { family } from '../../definition.js';
import { marksKey, readsKey } from '../key-flags.js';
import { idsFrom, rangeBoundAt } from './id-arguments.js';
import { editGroup, replyId, streamAndGroup, streamOf } from './lookups-and-replies.js';

function xack(call: Call): void {
  const group = streamOf(call, call.forRead(1))?.groups.get(call.argv.text(2));
  const ids = group ? idsFrom(call.argv, 3) : [];
  let count = 0;
  call.expectWork(ids.length);
  if (group && ids.some((id) => group.pending.get(id))) {
    editGroup(call, group.name, (own) => {
      for (const id of ids) count += Number(own.acknowledge(id));
    });
  }
  call.reply.integer(count);
}

function summarise(call: Call, { pending, consumers }: ConsumerGroup): void {
  const { reply } = call;
  const { lastId } = pending;
  reply.array(4);
  reply.integer(pending.size);
  if (!lastId) {
    reply.nil();
    reply.nil();
    reply.nilArray();
    return;
  }
  replyId(reply, pending.seek(MIN_ID)!.id);
  replyId(reply, lastId);
  call.expectWork(consumers.size);
  const busy = [...consumers.values()].filter(({ pendingIds }) => pendingIds.size > 0);
  reply.value(busy.map(({ name, pendingIds }) => [name, String(pendingIds.size)]));
}

function listPending(call: Call): void {
  const { argv, reply, nowMs } = call;
  if (argv.count < 6 || argv.count > 9) throw new CommandError(SYNTAX_ERROR);
  const hasIdle = argv.is(3, 'idle');
  const minIdleMs = hasIdle ? argv.integer(4) : 0;
  const at = hasIdle ? 5 : 3;
  if (at + 2 >= argv.count) throw new CommandError(SYNTAX_ERROR);
  const maxCount = argv.integer(at + 2);
  const low = rangeBoundAt(argv, at, 'start');
  const high = rangeBoundAt(argv, at + 1, 'end');
  const { group } = streamAndGroup(call, call.forRead(1));
  const table = at + 3 < argv.count ? group.consumers.get(argv.text(at + 3))?.pendingIds : group.pending;
  const start = reply.length;
  let count = 0;
  for (let row = table?.seek(low); row && count < maxCount && compareIds(row.id, high) <= 0; row = row.next()) {
    const pending = table === group.pending ? row : group.pending.get(row.id)!;
    const idleMs = Math.max(0, nowMs - deliveredMsOf(pending));
    call.expectWork(1);
    if (idleMs < minIdleMs) continue;
    reply.array(4);
    replyId(reply, row.id);
    reply.bulkText(group.consumerNameOf(pending));
    reply.integer(idleMs);
    reply.integer(deliveryCountOf(pending));
    count++;
  }
  reply.arrayFrom(start, count);
}

function xpending(call: Call): void {
  if (call.argv.count === 3) summarise(call, streamAndGroup(call, call.forRead(1)).group);
  else listPending(call);
}

export const streamPendingCommands = family('stream', [
  { ...marksKey, name: 'xack', arity: -4, summary: "Takes entries off a group's pending list.", run: xack },
  {
    ...readsKey,
    name: 'xpending',
    arity: -3,
    tips: ['nondeterministic_output'],
    summary: 'Sums up or lists the entries that a group has delivered, and that are not acknowledged.',
    run: xpending,
  },
]);
