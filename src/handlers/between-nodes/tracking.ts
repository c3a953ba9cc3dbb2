// The far end of client-side caching through a proxy. src/connection/tracking/links/messages.ts explains the exchange.
import { MalformedError, unpack } from '../../../raft/codec/codec.js';
import type { ClientMemory } from '../../connection/client-memory.js';
import { asQuestion, LINK_ID_DIGITS, type Question } from '../../connection/tracking/links/messages.js';
import { costOfTracker } from '../../connection/tracking/tracker.js';
import type { Tracking } from '../../connection/tracking/tracking.js';
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import { FIRST_PEER_ARGUMENT as FIRST } from '../../net/credentials.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { ADMINISTRATION } from '../administration.js';
import { refusingMalformed } from '../arguments.js';
import { NO_PROXY } from './proxy.js';

type Parts = { tracking: Tracking; memory: ClientMemory };

const MAX_QUESTION_BYTES = 8 * 1024 * 1024;
const MARK_OPTIONS = ['reads', 'noloop', 'early'];

function linkIdAt(argv: Argv, position: number): string {
  if (argv.length(position) > LINK_ID_DIGITS) throw new CommandError('ERR invalid id of a tracking link');
  return argv.text(position);
}

function questionAt(argv: Argv, position: number): Question {
  return refusingMalformed('question', () => {
    if (argv.length(position) > MAX_QUESTION_BYTES) throw new MalformedError('too long');
    return asQuestion(unpack(argv.bytes(position)));
  });
}

function takeQuestion({ argv, client, parts }: NodeCall<Parts>): void {
  const question = questionAt(argv, FIRST + 1);
  const bytes = question.subscriptions.reduce((sum, { prefixes }) => sum + costOfTracker(prefixes), 0);
  const shortage = bytes > 0 ? parts.memory.refusalFor(client, { bytes, heapBytes: bytes }) : undefined;
  if (shortage !== undefined) throw new CommandError(shortage);
  parts.tracking.served.ask(client, linkIdAt(argv, FIRST), question);
}

function takeMark({ argv, client, parts }: NodeCall<Parts>): void {
  if (!client.fromProxy) throw new CommandError(NO_PROXY);
  client.session.tracker?.end();
  client.session.tracker = undefined;
  if (argv.count === 1) return;
  if (argv.count === 2 || argv.count > 3 + MARK_OPTIONS.length) throw new CommandError(SYNTAX_ERROR);
  const options = Array.from({ length: argv.count - 3 }, (_, i) => argv.keyword(3 + i));
  const trackerId = argv.integer(2);
  if (!(trackerId > 0) || !options.every((word) => MARK_OPTIONS.includes(word))) throw new CommandError(SYNTAX_ERROR);
  client.session.tracker = parts.tracking.served.standInFor(client, {
    linkId: linkIdAt(argv, 1),
    trackerId,
    tracksReads: options.includes('reads'),
    skipsOwnWrites: options.includes('noloop'),
    isEarly: options.includes('early'),
  });
}

export const trackingLinkCommands = nodeFamily<Parts>(ADMINISTRATION, [
  {
    name: 'raft.track',
    arity: FIRST + 2,
    forPeers: true,
    summary:
      "Between nodes: makes this connection carry invalidations for a proxy's clients, and asks if it is current.",
    run: takeQuestion,
  },
  {
    name: 'raft.proxy.track',
    traits: ['proxy-only', 'needs-no-login'],
    arity: -1,
    summary: 'Between nodes: says for which client the reads that follow are tracked, and answers only to refuse.',
    run: takeMark,
  },
]);
