import type { Splitter } from '../../raft/storage/entry-parts.js';
import { forEachEffect } from '../commands/executor.js';

/** Cuts an entry between its effects, by slot. An effect without one slot of its own stays with the one before. */
export const splitBySlot: Splitter = (data, startPiece) => {
  try {
    forEachEffect(data, (slot, argv) => {
      if (slot >= 0) startPiece(argv.requestStart, slot);
    });
  } catch {
    // The log keeps any bytes, whatever the number of sublogs. Judging them is for replay, if they ever commit.
  }
};
