/*
 * A deposed leader learns from its log which of its last entries committed. If it catches up through a snapshot, its log
 * has no trace of them. It then asks the other members where that term ended, which any of them may still know.
 */
import type { Position } from '../../raft/core/entry.js';
import { type Fate, fateByEnd, type RaftLog } from '../../raft/core/log.js';
import type { Identity } from '../../raft/storage/directory.js';
import { peerRequest } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { callNode } from '../net/remote-node.js';

/** The answers for so many terms are kept. */
const MAX_TERMS = 8;

function positionIn(value: unknown): Position | undefined {
  const [index, term] = Array.isArray(value) ? value : [];
  return typeof index === 'number' && typeof term === 'number' ? { index, term } : undefined;
}

export class HiddenFates {
  /** By the term that was asked about. */
  private readonly ends = new Map<number, Position | 'pending' | 'unknown'>();

  constructor(
    private readonly log: RaftLog,
    private readonly identity: Identity,
    private readonly env: NodeEnvironment,
  ) {}

  /** For an entry whose fate the log does not know. It is `pending` while the others are being asked. */
  fateOf(entry: Position): Fate {
    const end = this.ends.get(entry.term) ?? this.ask(entry.term);
    return typeof end === 'string' ? end : fateByEnd(entry, end);
  }

  private ask(term: number): 'pending' {
    const { ends, env, identity } = this;
    const request = peerRequest('RAFT.TERMEND', env.settings, [identity.groupId, term]);
    const note = (end: Position | 'unknown' | undefined): void => {
      if (end && ends.get(term) === 'pending') ends.set(term, end);
      env.turns.wake();
    };
    const askOne = async (address: string): Promise<void> => {
      const outcome = await callNode(address, env, request, env.settings.connectionTimeoutMs);
      if (outcome.kind === 'reply') note(positionIn(outcome.value));
    };
    env.noteRarePath('fate asked for behind a snapshot');
    if (ends.size >= MAX_TERMS) ends.delete(Math.min(...ends.keys()));
    ends.set(term, 'pending');
    const others = this.log.membership.members.filter(({ id }) => id !== identity.nodeId);
    Promise.all(others.map(({ address }) => askOne(address))).then(() => note('unknown'), env.fail);
    return 'pending';
  }
}
