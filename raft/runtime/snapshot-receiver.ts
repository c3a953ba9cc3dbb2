import type { NodeId } from '../core/membership.js';
import type { SnapshotWriter } from '../storage/snapshot-file.js';
import type { Storage } from '../storage/storage.js';
import type { Environment, Send } from './environment.js';
import type { SnapshotPart, SnapshotStart } from './peer-message.js';

/** Well over the sender's window. It bounds what a slow disk and repeated attempts can pile up in memory. */
const MAX_QUEUED_PARTS = 32;

interface Incoming {
  readonly term: number;
  readonly transfer: number;
  nextPart: number;
}

/** Takes a finished file, and returns whether it keeps it. */
type Offer = (from: NodeId, term: number, file: SnapshotWriter) => boolean;

/** Writes an arriving snapshot to a file of its own. Nothing else changes until the file is whole and synced. */
export class SnapshotReceiver {
  /** Of the latest transfer. */
  receivedBytes = 0;
  private incoming: Incoming | undefined;
  private writer: SnapshotWriter | undefined;
  private work: Promise<void> = Promise.resolve();
  private queuedParts = 0;

  constructor(
    private readonly storage: Storage,
    private readonly offer: Offer,
    private readonly send: Send,
    private readonly env: Environment,
  ) {}

  get isReceiving(): boolean {
    return this.writer !== undefined;
  }

  receive(from: NodeId, message: SnapshotStart | SnapshotPart, currentTerm: number): void {
    const { term, transfer } = message;
    const part = message.type === 'snapshot-part' ? message.part : 0;
    const answer = (accepted: boolean): void =>
      this.send(from, { type: 'snapshot-ack', term, transfer, part, accepted });
    const isNewer = this.incoming?.term !== term || transfer > this.incoming.transfer;
    if (term === currentTerm && isNewer && part === 0) this.incoming = { term, transfer, nextPart: 0 };

    const incoming = this.incoming?.term === term && this.incoming.transfer === transfer ? this.incoming : undefined;
    if (incoming && part < incoming.nextPart) return;
    if (part !== incoming?.nextPart || this.queuedParts >= MAX_QUEUED_PARTS) {
      answer(false);
      return;
    }
    incoming.nextPart++;
    this.enqueue(async () => {
      await this.write(from, message);
      answer(true);
    });
  }

  /** Frees the file of a transfer whose leader is gone. */
  dropStale(currentTerm: number): void {
    if (!this.incoming || this.incoming.term === currentTerm) return;
    this.incoming = undefined;
    this.enqueue(() => this.discard());
  }

  /** Resolves when no file is open. */
  stop(): Promise<void> {
    this.incoming = undefined;
    this.enqueue(() => this.discard());
    return this.work;
  }

  private enqueue(step: () => Promise<void>): void {
    this.queuedParts++;
    this.work = this.work.then(step).then(() => void this.queuedParts--);
    this.work.catch(this.env.fail);
  }

  private async write(from: NodeId, message: SnapshotStart | SnapshotPart): Promise<void> {
    if (message.type === 'snapshot-start') {
      await this.discard();
      this.receivedBytes = 0;
      this.writer = await this.storage.createSnapshot(message.meta);
    } else if (message.chunk.length > 0) {
      await this.writer?.add(message.chunk);
      this.receivedBytes += message.chunk.length;
    } else if (this.writer) {
      await this.writer.finish();
      if (this.offer(from, message.term, this.writer)) this.writer = undefined;
      await this.discard();
    }
  }

  private async discard(): Promise<void> {
    await this.writer?.discard();
    this.writer = undefined;
  }
}
