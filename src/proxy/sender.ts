// Whoever sends requests on a proxy's connection, and the command that tells the far end who that is.
import type { Claim } from '../acl/claim.js';
import type { TrackedCommand } from '../connection/tracking/links/marks.js';
import type { ByteWriter } from '../protocol/byte-writer.js';
import type { Redirection } from '../protocol/error-codes.js';

const STANDALONE_BATCH_HEAD = Buffer.from('*11\r\n$16\r\nRAFT.PROXY.BATCH\r\n');
const LONG_BATCH_HEAD = Buffer.from('*10\r\n$16\r\nRAFT.PROXY.BATCH\r\n');
const BATCH_HEAD = Buffer.from('*8\r\n$16\r\nRAFT.PROXY.BATCH\r\n');
const NAME_ONLY_BATCH_HEAD = Buffer.from('*7\r\n$16\r\nRAFT.PROXY.BATCH\r\n');

/** What a connection must know of a request. `ForwardedRequest` explains the fields. */
export interface Outgoing
  extends Readonly<
    Record<'start' | 'end' | 'slot' | 'requestBytes' | 'waitedMs' | 'sentAtMs' | 'startedAtMs', number>
  > {
  readonly bytes: Buffer;
  readonly writes: boolean;
  readonly tracked: TrackedCommand | undefined;
  readonly redirection: Redirection | undefined;
  readonly handling: { readonly requestCount?: number; readonly lease?: 'waits' | 'watches' } | undefined;
}

/** One client's side of its requests. Exactly one of the two is called for each that is sent. */
export interface Sender {
  /** The number of its current sequence of requests, which `Pipeline` explains. */
  readonly sequence: number;
  readonly protocol: 2 | 3;
  readonly database: number;
  readonly noTouch?: boolean;
  /** Whether it came to a standalone port, and so counts the whole cluster's subscribers. */
  readonly isStandalone?: boolean;
  /** Who it is, as that group is to be told. */
  claimFor(groupId: string): Claim;
  /** This much more of an unfinished reply is held for it, or less once that is whole or lost. */
  onArriving?(bytes: number): void;
  onReply(request: Outgoing, reply: Buffer, start: number, end: number): void;
  /** `error` is a refusal if the request never ran. */
  onFailure(request: Outgoing, error: string): void;
  /** The connection broke, and the group is being asked about its requests. A sender without this fails at once. */
  onBreak?(): void;
}

/** A connection that broke with writes in flight. */
export interface Break {
  readonly address: string;
  readonly groupId: string;
  readonly sessionId: number;
  readonly answeredThrough: number;
  readonly requests: readonly { readonly sender: Sender; readonly request: Outgoing; readonly number: number }[];
  /** What they get, unless their outcomes are known by the deadline. */
  readonly error: string;
  readonly deadlineMs: number;
}

/** `judgingGroupId` is undefined for a node of feature level 1, which takes only a name. */
export function writeBatchHead(
  writer: ByteWriter,
  sender: Omit<Sender, 'onReply' | 'onFailure'>,
  lastSequence: number,
  waitedMs: number,
  judgingGroupId: string | undefined,
): void {
  const { sequence, protocol, database, noTouch } = sender;
  const isJudged = judgingGroupId !== undefined;
  const isStandalone = isJudged && sender.isStandalone;
  const isLong = database !== 0 || noTouch || isStandalone;
  const { kind, name, evidence } = sender.claimFor(judgingGroupId ?? '');
  if (isStandalone) writer.bytes(STANDALONE_BATCH_HEAD);
  else writer.bytes(isLong ? LONG_BATCH_HEAD : isJudged ? BATCH_HEAD : NAME_ONLY_BATCH_HEAD);
  writer.bulkText(String(sequence));
  writer.bulkText(String(lastSequence));
  writer.bulkText(String(protocol));
  writer.bulkText(String(Math.floor(waitedMs)));
  writer.bulkText(isJudged || kind === 'cluster' ? kind : 'user');
  writer.bulkText(name);
  if (isJudged) writer.bulkText(evidence);
  if (!isLong) return;
  writer.bulkText(String(database));
  writer.bulkText(noTouch ? 'no-touch' : 'touch');
  if (isStandalone) writer.bulkText('standalone');
}
