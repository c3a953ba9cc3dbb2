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
    call.store.context.beforeGrowth = (added) => this.checkGrowth(added);
  }

  /** Evicts for a write of this size. Returns the error that refuses it, if there is no room. */
  makeRoom(requestBytes: number): string | undefined {
    const { call, limits, evictor } = this;
    const { store } = call;
    if (store.arena.isFull) return ARENA_FULL;
    if (evictor.isOverLimit && !evictor.admit(requestBytes)) return limits.limitError(store);
    return limits.systemError(requestBytes, call.nowMs);
  }

  /** For a command that does not pass `makeRoom`. */
  ceilingError(mayGrow: boolean | undefined): string | undefined {
    return mayGrow && this.limits.isOverCeiling(this.call.store) ? OVER_CEILING : undefined;
  }

  /** Whether the script or the transaction that has just run this command must be stopped. */
  isExhaustedBy({ flags }: DataCommand): boolean {
    const { store } = this.call;
    const { undo } = store;
    if (undo && this.limits.isOverHalfCeiling(undo)) return true;
    return this.limits.isOverCeiling(store, undo) && flags.includes('denyoom');
  }

  /** Whether data that must evict nothing fits, beside `waitingBytes` that are not in the keyspace yet. */
  hasRoomFor(bytes: number, waitingBytes: number, nowMs: number): boolean {
    const { call, limits, evictor } = this;
    if (limits.isOverLimit(call.store, bytes + waitingBytes)) evictor.freeze(0, bytes + waitingBytes);
    if (call.store.arena.isFull || limits.isOverLimit(call.store, bytes + waitingBytes)) return false;
    return limits.systemError(bytes, nowMs) === undefined;
  }

  /** Throws if a write that needs memory is sure to be refused. */
  refuseIfFull(): void {
    const { evictor } = this;
    if (evictor.isOverLimit && !evictor.isOn && !evictor.freeze(0) && evictor.isOverLimit)
      throw new CommandError(this.limits.limitError(this.call.store));
  }

  private checkGrowth(added: Footprint): void {
    if (!this.call.mayRefuse || !this.limits.isOverCeiling(this.call.store, added)) return;
    this.refusedGrowths++;
    throw new CommandError(OVER_CEILING);
  }
}
