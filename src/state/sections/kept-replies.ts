// The replies that this group keeps for proxies, so that a new leader can say what became of a forwarded request. Each of
// a proxy's connections has one *session*. docs/internals/proxy.md explains the protocol.

import { asBoolean, asCounter, oneOf, shapeOf } from '../../../raft/codec/codec.js';
import type { RecordRun } from '../../protocol/reply-records.js';
import type { Section } from './section.js';

/** The feature level from which a group keeps replies. */
export const KEPT_REPLIES_LEVEL = 2;

const NO_ID = -1;
const CHUNK_NAME = /^replies:(\d+):(\d+)$/;

/**
 * `keep` frees the replies through `seenThrough`, and adds the records in the bytes that go with the change. After `close`
 * no request of the session runs. After `drop` none does either, and nothing can be said of those that did.
 */
const asChange = shapeOf({
  type: oneOf('replies'),
  step: oneOf('open', 'keep', 'close', 'drop'),
  id: asCounter,
  seenThrough: (value) => asCounter(value ?? 0),
  lastNumber: (value) => asCounter(value ?? 0),
  isClosed: (value) => asBoolean(value ?? false),
});
type Change = Pick<ReturnType<typeof asChange>, 'type' | 'step' | 'id'> & Partial<ReturnType<typeof asChange>>;

export interface KeptSession {
  isClosed: boolean;
  /** In the order of their numbers. */
  readonly runs: RecordRun[];
}

export class KeptReplies {
  readonly sessions = new Map<number, KeptSession>();
  bytes = 0;
  /** Each forwarded request asks, and those of one session come in a row. */
  private lastOpenId = NO_ID;

  isOpen(id: number): boolean {
    if (id !== this.lastOpenId) this.lastOpenId = this.sessions.get(id)?.isClosed === false ? id : NO_ID;
    return id === this.lastOpenId;
  }

  apply({ step, id, seenThrough = 0, lastNumber = 0, isClosed = false }: Change, records: Buffer): void {
    this.lastOpenId = NO_ID;
    if (step === 'open') this.sessions.set(id, { isClosed, runs: [] });
    const session = this.sessions.get(id);
    if (!session || step === 'open') return;
    if (step === 'close') session.isClosed = true;
    else this.free(session, step === 'drop' ? Infinity : seenThrough);
    if (step === 'drop') this.sessions.delete(id);
    if (records.length === 0) return;
    // A view would keep the whole entry in memory.
    session.runs.push({ lastNumber, bytes: Buffer.from(records) });
    this.bytes += records.length;
  }

  private free({ runs }: KeptSession, seenThrough: number): void {
    let count = 0;
    while (count < runs.length && runs[count]!.lastNumber <= seenThrough) this.bytes -= runs[count++]!.bytes.length;
    runs.splice(0, count);
  }
}

export const keptRepliesSection: Section<{ keptReplies: KeptReplies }, Change> = {
  create: () => ({ keptReplies: new KeptReplies() }),
  changeTypes: ['replies'],
  decode: asChange,
  apply: ({ keptReplies }, change, bytes) => keptReplies.apply(change, bytes),
  capture: ({ keptReplies: { sessions } }) => ({
    changes: [...sessions].map(([id, { isClosed }]) => ({ type: 'replies', step: 'open', id, isClosed })),
    chunks: [...sessions].flatMap(([id, { runs }]) =>
      runs.map(({ lastNumber, bytes }) => ({ name: `replies:${id}:${lastNumber}`, chunk: bytes })),
    ),
  }),
  restoreChunk({ keptReplies }, { name, chunk }) {
    const [, id, lastNumber] = CHUNK_NAME.exec(name) ?? [];
    if (id) keptReplies.apply({ type: 'replies', step: 'keep', id: Number(id), lastNumber: Number(lastNumber) }, chunk);
    return id !== undefined;
  },
};
