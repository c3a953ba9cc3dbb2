import { keySlot } from '#shardgroups/slots.js';

export function slotOf(key) {
  const bytes = Buffer.from(key);
  return keySlot(bytes, 0, bytes.length);
}
