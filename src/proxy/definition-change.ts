/*
 * Sends a change of users, scripts or libraries to every linked group. One without slots needs it too: it takes logins,
 * and may be given slots.
 *
 * The groups with slots go first. `shardraft cluster add-group` copies from one of those until the new group equals it,
 * so it never undoes a change that the new group has had. A group that is linked meanwhile is asked last.
 *
 * Clients send `SCRIPT LOAD` in the course of their work, and send it again after `-NOSCRIPT`. So a group without slots
 * cannot fail it, and cannot hold it up for long.
 */
import { NO_KEYS } from '../commands/key-positions.js';
import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Argv } from '../protocol/argv.js';
import type { Replica } from '../replication/replica.js';
import { type GroupReply, outcomeOfChange } from './change-outcome.js';
import { UNBLOCKED_REPLY } from './errors.js';
import { Answer, ForwardedRequest } from './forwarded-request.js';
import type { Pipeline } from './pipeline.js';

export class DefinitionChange {
  private readonly answer: Answer;
  private readonly request: Buffer;
  private readonly asked = new Set<string>();
  private readonly replies: GroupReply[] = [];
  private readonly isBestEffort: boolean;
  private awaited = 0;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly replica: Replica,
    command: AnyCommand,
    argv: Argv,
    private readonly spansGroups: boolean,
    private readonly electionTimeoutMs: number,
  ) {
    this.isBestEffort = hasTrait(command, 'best-effort');
    this.answer = pipeline.answers.expect(new Answer());
    this.request = argv.buffer.subarray(argv.requestStart, argv.requestEnd);
    pipeline.holdsClient = true;
    pipeline.finishRegardless();
  }

  start(): void {
    const { identity, state } = this.replica;
    const ranges = this.spansGroups ? state.topology.ownedRanges() : [];
    const owners = new Set(ranges.map(({ owner }) => (owner === 'ours' ? identity.groupId : owner.id)));
    this.ask(owners.size > 0 ? [...owners] : [identity.groupId], false);
  }

  private ask(groupIds: readonly string[], mayFail: boolean): void {
    const timeoutMs = mayFail ? this.electionTimeoutMs : undefined;
    this.awaited = groupIds.length;
    const requests = groupIds.map((groupId) => {
      this.asked.add(groupId);
      const onReply = (reply: Buffer): void => {
        if (!mayFail) this.replies.push({ groupId, reply });
        // Once this node has caught up, it knows the latest links, and checks the client's next command by the change.
        if (--this.awaited === 0) void this.replica.catchUp().then(this.goOn);
      };
      return ForwardedRequest.of(this.request, NO_KEYS, true, { lease: 'waits', groupId, timeoutMs, onReply });
    });
    this.pipeline.submit(requests);
  }

  private readonly goOn = (): void => {
    const { replica, pipeline } = this;
    const { linked, unreachableIds } = replica.state.topology;
    const known = this.spansGroups ? [replica.identity.groupId, ...linked.keys()] : [];
    const left = known.filter((id) => !this.asked.has(id) && !(this.isBestEffort && unreachableIds.includes(id)));
    if (left.length > 0) this.ask(left, this.isBestEffort);
    else
      pipeline.answerNow(
        this.answer,
        pipeline.interruption === 'error' ? UNBLOCKED_REPLY : outcomeOfChange(this.replies),
      );
  };
}
