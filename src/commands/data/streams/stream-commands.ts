import type { DataCommand } from '../../definition.js';
import { streamClaimCommands } from './claims.js';
import { streamDeletionCommands } from './deletion.js';
import { deliveryEffects } from './delivery.js';
import { streamEntryCommands } from './entries.js';
import { streamGroupCommands } from './groups.js';
import { producerCommands, producerEffects } from './idempotence.js';
import { streamInfoCommands } from './info.js';
import { streamPendingCommands } from './pending.js';
import { streamReadCommands } from './reading.js';

export const streamCommands: readonly DataCommand[] = [
  ...streamEntryCommands,
  ...streamDeletionCommands,
  ...producerCommands,
  ...streamReadCommands,
  ...streamGroupCommands,
  ...streamPendingCommands,
  ...streamClaimCommands,
  ...streamInfoCommands,
];

/** Found in the log only. Clients cannot send them. */
export const streamEffects: readonly DataCommand[] = [...deliveryEffects, ...producerEffects];
