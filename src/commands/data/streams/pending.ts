import { NEWER_VALUES_LEVEL } from '../../../../shardgroups/feature-level.js';
import {
  type ConsumerGroup,
  deliveredMsOf,
  deliveryCountOf,
  isReleased,
} from '../../../keyspace/streams/consumer-group.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { addInt64, INT64_MAX, type Int64 } from '../../../protocol/int64.js';
import { compareIds, MIN_ID } from '../../../protocol/stream-id.js';
import { integerAtLeast } from '../../arguments.js';
import type { Call } from '../../call.js';
import { family } from '../../definition.js';
import { marksKey, readsKey } from '../key-flags.js';
import { idsFrom, rangeBoundAt } from './id-arguments.js';
import { editGroup, quoted, replyId, streamAndGroup, streamOf } from './lookups-and-replies.js';

const RELEASED_IDLE_MS = -1;
const MAX_RELEASED_IDS = 2 ** 31 - 1;

/** What each mode of `XNACK` makes of an entry's count of deliveries. */
const RELEASE_MODES = new Map<string, (count: Int64) => Int64>([
  ['silent', (count) => (count > 0 ? addInt64(count, -1)! : 0)],
  ['fail', (count) => count],
  ['fatal', () => INT64_MAX],
]);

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

class ReleaseOptions {
  firstId = 0;
  idCount = 0;
  isForced = false;
  deliveryCount: Int64 | undefined = undefined;

  constructor(argv: Argv) {
    for (let i = 4; i < argv.count; i++) {
      const valued = i + 1 < argv.count ? argv.keyword(i) : '';
      if (argv.is(i, 'force')) this.isForced = true;
      else if (valued === 'ids') i = this.#readIds(argv, i + 1);
      else if (valued === 'retrycount') this.deliveryCount = argv.int64(++i);
      else throw new CommandError(`ERR Unrecognized XNACK option ${quoted(argv, i)}`);
      if ((this.deliveryCount ?? 0) < 0) throw new CommandError('ERR Invalid RETRYCOUNT value, must be >= 0');
    }
    if (this.idCount === 0) throw new CommandError(`${SYNTAX_ERROR}, expected IDS keyword`);
  }

  /** Returns where the last id is. */
  #readIds(argv: Argv, countIndex: number): number {
    const badCount = 'ERR numids must be a positive integer';
    this.idCount = integerAtLeast(argv, countIndex, 1, badCount);
    this.firstId = countIndex + 1;
    if (this.idCount > MAX_RELEASED_IDS) throw new CommandError(badCount);
    if (this.firstId + this.idCount > argv.count) throw new CommandError("ERR number of IDs doesn't match numids");
    return countIndex + this.idCount;
  }
}

function xnack(call: Call): void {
  const { argv } = call;
  const { stream, group } = streamAndGroup(call, call.forWrite(1));
  const countAfter = RELEASE_MODES.get(argv.keyword(3));
  if (!countAfter) throw new CommandError('ERR mode must be SILENT, FAIL, or FATAL');
  const { firstId, idCount, isForced, deliveryCount } = new ReleaseOptions(argv);
  call.expectWork(3 * idCount);
  const ids = idsFrom(argv, firstId, firstId + idCount).filter(
    (id) => group.pending.get(id) || (isForced && stream.entries.find(id)),
  );
  if (ids.length > 0) {
    editGroup(call, group.name, (own) => {
      for (const id of ids) {
        const pending = own.pending.get(id);
        own.release(id, deliveryCount ?? countAfter(pending ? deliveryCountOf(pending) : 0));
      }
    });
  }
  call.reply.integer(ids.length);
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
    const idleMs = isReleased(pending) ? RELEASED_IDLE_MS : Math.max(0, nowMs - deliveredMsOf(pending));
    call.expectWork(1);
    if (idleMs !== RELEASED_IDLE_MS && idleMs < minIdleMs) continue;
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
    ...marksKey,
    name: 'xnack',
    arity: -7,
    featureLevel: NEWER_VALUES_LEVEL,
    growsSlowly: true,
    summary: 'Gives pending entries back to their group, so that any consumer can claim them at once.',
    run: xnack,
  },
  {
    ...readsKey,
    name: 'xpending',
    arity: -3,
    tips: ['nondeterministic_output'],
    summary: 'Sums up or lists the entries that a group has delivered, and that are not acknowledged.',
    run: xpending,
  },
]);
