import { streamClaimCommands } from './claims.js';
import { streamEntryCommands } from './entries.js';
import { streamGroupCommands } from './groups.js';
import { streamInfoCommands } from './info.js';
import { streamPendingCommands } from './pending.js';
import { streamReadCommands } from './reading.js';

export const streamCommands = [
  ...streamEntryCommands,
  ...streamReadCommands,
  ...streamGroupCommands,
  ...streamPendingCommands,
  ...streamClaimCommands,
  ...streamInfoCommands,
];
