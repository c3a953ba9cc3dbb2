import { xxh3Hex128 } from '../../../keyspace/xxh3.js';
import type { Call } from '../../call.js';

const STEPS_PER_FIELD = 2;
const fieldLength = Buffer.alloc(8);

const rotated = (word: bigint): bigint => (word << 1n) | (word >> 63n);

/**
 * What `IDMPAUTO` calls the message in the arguments from `from` on, whatever the order of its fields. These are the 16
 * bytes that a little-endian Redis works out, so a receipt still counts after a dump has gone either way.
 */
export function contentId(call: Call, from: number): Buffer {
  const { argv } = call;
  let [lowSum, highSum, lowXor, highXor] = [0n, 0n, 0n, 0n];
  for (let i = from; i < argv.count; i += 2) {
    call.expectWork(STEPS_PER_FIELD);
    fieldLength.writeUInt32LE(argv.length(i));
    const digits = xxh3Hex128([argv.bytes(i), fieldLength, argv.bytes(i + 1)]);
    const high = BigInt(`0x${digits.slice(0, 16)}`);
    const low = BigInt(`0x${digits.slice(16)}`);
    lowSum += low;
    highSum += high;
    lowXor ^= low;
    highXor ^= high;
  }
  const id = Buffer.allocUnsafe(16);
  id.writeBigUInt64LE(BigInt.asUintN(64, lowSum ^ rotated(highXor)), 0);
  id.writeBigUInt64LE(BigInt.asUintN(64, highSum ^ rotated(lowXor)), 8);
  return id;
}
