import { MIGRATING } from '../../shardgroups/moves/move-state.js';
import { countSlots, joinRanges, type SlotRange, withoutRanges } from '../../shardgroups/slots.js';
import type { Topology } from '../../shardgroups/topology.js';
import { NO_KEYS } from '../commands/key-positions.js';
import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Argv } from '../protocol/argv.js';
import { encodeRequest } from '../protocol/encode-request.js';
import type { Replica } from '../replication/replica.js';
import { errorIn, errorReply, UNBLOCKED_REPLY } from './errors.js';
import { Answer, ForwardedRequest, type Handling } from './forwarded-request.js';
import { concatenate, Gathering, type Merge, mergeOf, partlyApplied } from './gathering.js';
import type { Pipeline } from './pipeline.js';
import { elementsOf } from './reply-framer.js';

const MAX_ROUNDS = 100;
const MOVED_MEANWHILE = 'TRYAGAIN Slots moved while the shardgroups were asked';

const BEFORE = Buffer.concat([encodeRequest(['MULTI']), encodeRequest(['RAFT.PROXY.SLOTS'])]);
const AFTER = encodeRequest(['EXEC']);
const DOLLAR = 0x24;

/** The group's slots, and the groups that it is sending keys to one by one. */
export function describeCoverage({ state: { topology, moves } }: Replica): string {
  const targets = [...moves.open]
    .filter(([slot]) => moves.modeOf(slot) === MIGRATING)
    .map(([, { peerId }]) => `>${peerId}`);
  return [...topology.ownClaims.map(({ start, end }) => `${start}-${end}`), ...new Set(targets)].join(' ');
}

function rangesIn(coverage: string): SlotRange[] {
  return [...coverage.matchAll(/(\d+)-(\d+)/g)].map(([, start, end]) => ({ start: Number(start), end: Number(end) }));
}

function targetsIn(coverage: string): string[] {
  return [...coverage.matchAll(/>(\w+)/g)].map(([, id]) => id!);
}

function leavesGap(answered: readonly SlotRange[], assigned: readonly SlotRange[]): boolean {
  return withoutRanges(assigned, joinRanges(answered)).length > 0;
}

/** A slot that changed hands between two groups' answers is in both or in neither. */
function coverOnce(answered: readonly SlotRange[], assigned: readonly SlotRange[]): boolean {
  return countSlots(joinRanges(answered)) === countSlots(answered) && !leavesGap(answered, assigned);
}

function anyKey(random: () => number): Merge {
  return (replies) => {
    const keys = replies.filter((reply) => reply[0] === DOLLAR && reply.toString('latin1', 1, 2) !== '-');
    return keys[Math.floor(random() * keys.length)] ?? replies[0]!;
  };
}

/**
 * A command without keys, sent to the leader of each group that has slots, with the replies merged as its tips say. Slots
 * may move meanwhile, so each group also says, in the same transaction, which slots its reply covers. A read starts again
 * unless they are all covered exactly once. A write cannot, and says that it may have been applied in part.
 */
export class FanOut {
  private readonly answer: Answer;
  private readonly request: Buffer;
  private readonly merge: Merge;
  private readonly writes: boolean;
  private rounds = 0;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly replica: Replica,
    private readonly command: AnyCommand,
    argv: Argv,
    private readonly spansGroups: boolean,
    random: () => number,
  ) {
    this.answer = pipeline.answers.expect(new Answer());
    this.request = argv.buffer.subarray(argv.requestStart, argv.requestEnd);
    this.merge = mergeOf(command.tips) ?? (hasTrait(command, 'picks-any-key') ? anyKey(random) : concatenate);
    this.writes = command.flags.includes('write');
    pipeline.holdsClient = true;
  }

  start(): void {
    const assigned = this.spansGroups ? this.replica.state.topology.ownedRanges() : [];
    const asked = this.groupsOf(assigned);
    const readsKeys = this.command.kind !== 'node';
    const request = readsKeys ? Buffer.concat([BEFORE, this.request, AFTER]) : this.request;
    const shape: Partial<Handling> = readsKeys ? { requestCount: 4 } : { lease: 'waits' };
    const answered: SlotRange[][] = [];
    let isWhole = true;
    const gathering = new Gathering(asked.size, this.writes, this.merge, (reply) => {
      if (!readsKeys || errorIn(reply) !== undefined || (isWhole && coverOnce(answered.flat(), assigned)))
        this.finish(reply);
      else this.startAgain();
    });
    const askToo = (groupId: string): void => {
      gathering.expectAnother();
      this.pipeline.submit([requestTo(groupId, asked.add(groupId).size - 1)]);
    };
    const requestTo = (groupId: string, place: number): ForwardedRequest => {
      const onReply = (reply: Buffer): void => {
        const [coverage, inner] = readsKeys && errorIn(reply) === undefined ? elementsOf(reply) : [];
        const text = coverage?.toString('latin1') ?? '';
        answered.push(rangesIn(text));
        for (const targetId of this.spansGroups ? targetsIn(text) : []) {
          if (asked.has(targetId)) continue;
          isWhole &&= this.knownGroups().includes(targetId);
          if (!isWhole) break;
          askToo(targetId);
        }
        // A write cannot start again. Slots that no answer covers have gone to a group that this node thinks has none.
        if (readsKeys && this.writes && gathering.endsWellWith(inner ?? reply) && leavesGap(answered.flat(), assigned))
          for (const id of this.knownGroups()) if (!asked.has(id)) askToo(id);
        this.pipeline.answers.keepFor(this.answer, reply.length);
        gathering.add(place, inner ?? reply);
      };
      return ForwardedRequest.of(request, NO_KEYS, this.writes, { ...shape, groupId, onReply });
    };
    this.pipeline.submit([...asked].map(requestTo), this.rounds);
  }

  /** Those with slots, and those that this client was sent to with ASK, which may have keys and no slot yet. */
  private groupsOf(assigned: ReturnType<Topology['ownedRanges']>): Set<string> {
    const { replica, pipeline } = this;
    const { groupId } = replica.identity;
    const ids = new Set(assigned.map(({ owner }) => (owner === 'ours' ? groupId : owner.id)));
    if (this.spansGroups && pipeline.askedAddresses) {
      for (const { id, nodes } of [replica.ownRecord(), ...replica.state.topology.linked.values()]) {
        if (nodes.some(({ address }) => pipeline.askedAddresses!.has(address))) ids.add(id);
      }
    }
    return ids.size > 0 ? ids : ids.add(groupId);
  }

  private knownGroups(): string[] {
    return [this.replica.identity.groupId, ...this.replica.state.topology.linked.keys()];
  }

  private startAgain(): void {
    if (this.writes) this.finish(errorReply(partlyApplied('slots moved while the shardgroups were asked')));
    else if (++this.rounds < MAX_ROUNDS) this.start();
    else this.finish(errorReply(MOVED_MEANWHILE));
  }

  private finish(reply: Buffer): void {
    const { pipeline } = this;
    pipeline.answerNow(this.answer, pipeline.interruption === 'error' ? UNBLOCKED_REPLY : reply);
  }
}
