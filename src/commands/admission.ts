// Decides whether a write has memory to run, by the lines that src/keyspace/data-limits.ts draws. Only the leader asks.

import { type DataLimits, OVER_CEILING } from '../keyspace/data-limits.js';
import type { Footprint } from '../keyspace/large-value.js';
import { CommandError } from '../protocol/errors.js';
import type { Call } from './call.js';
import type { DataCommand } from './definition.js';
import type { Evictor } from './eviction.js';

const ARENA_FULL = 'OOM command not allowed when the keyspace of this shardgroup is at its maximum size.';

export class Admission {
  /** How often a value was too large to be added. */
  refusedGrowths = 0;

  constructor(
    private readonly call: Call,
    private readonly limits: DataLimits,
    private readonly evictor: Evictor,
  ) {
    call.keyspace.context.beforeGrowth = (added) => this.checkGrowth(added);
  }

  /** Evicts for a write of this size. Returns the error that refuses it, if there is no room. */
  makeRoom(requestBytes: number): string | undefined {
    const { call, limits, evictor } = this;
    if (call.keyspace.isFull) return ARENA_FULL;
    if (evictor.isOverLimit && !evictor.admit(requestBytes)) return limits.limitError(call.keyspace);
    return limits.systemError(requestBytes, call.nowMs);
  }

  /** For a command that does not pass `makeRoom`. */
  ceilingError(mayGrow: boolean | undefined): string | undefined {
    return mayGrow && this.limits.isOverCeiling(this.call.keyspace) ? OVER_CEILING : undefined;
  }

  /** Whether the script or the transaction that has just run this command must be stopped. */
  isExhaustedBy({ flags }: DataCommand): boolean {
    const { keyspace } = this.call;
    const { undo } = keyspace.context;
    if (undo && this.limits.isOverHalfCeiling(undo)) return true;
    return this.limits.isOverCeiling(keyspace, undo) && flags.includes('denyoom');
  }

  /** Whether data that must evict nothing fits, beside `waitingBytes` that are not in the keyspace yet. */
  hasRoomFor(bytes: number, waitingBytes: number, nowMs: number): boolean {
    const { call, limits, evictor } = this;
    if (limits.isOverLimit(call.keyspace, bytes + waitingBytes)) evictor.freeze(0, bytes + waitingBytes);
    if (call.keyspace.isFull || limits.isOverLimit(call.keyspace, bytes + waitingBytes)) return false;
    return limits.systemError(bytes, nowMs) === undefined;
  }

  /** Throws if a write that needs memory is sure to be refused. */
  refuseIfFull(): void {
    const { evictor } = this;
    if (evictor.isOverLimit && !evictor.isOn && !evictor.freeze(0) && evictor.isOverLimit)
      throw new CommandError(this.limits.limitError(this.call.keyspace));
  }

  private checkGrowth(added: Footprint): void {
    if (!this.call.mayRefuse || !this.limits.isOverCeiling(this.call.keyspace, added)) return;
    this.refusedGrowths++;
    throw new CommandError(OVER_CEILING);
  }
}
