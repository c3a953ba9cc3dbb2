import { type Address, formatAddress, parseAddress } from '../../../shardgroups/address.js';
import { countSlots, joinRanges, SLOT_COUNT, type SlotRange } from '../../../shardgroups/slots.js';
import { type ClientOptions, callOnce, ReplyError, readFields } from '../../net/client.js';
import { parseRange } from '../topology.js';

export interface SourceNode {
  readonly address: Address;
  /** Undefined outside a cluster. */
  readonly slots?: readonly SlotRange[];
}

async function nodeLines(address: Address, connection: ClientOptions): Promise<string[][]> {
  const text = String(await callOnce(address, ['CLUSTER', 'NODES'], connection));
  return text
    .trim()
    .split('\n')
    .map((line) => line.split(' '));
}

const slotsOf = (words: readonly string[]): SlotRange[] =>
  joinRanges(words.slice(8).flatMap((word) => parseRange(word) ?? []));
const isSelf = (words: readonly string[]): boolean => words[2]?.includes('myself') ?? false;

/** Each master speaks for itself, since only its own line shows a slot that is moving. */
async function readMasters(seed: Address, connection: ClientOptions): Promise<SourceNode[]> {
  const masters: Required<SourceNode>[] = [];
  for (const words of await nodeLines(seed, connection)) {
    if (!words[2]?.includes('master')) continue;
    const address = isSelf(words) ? seed : parseAddress(words[1]!.split('@')[0]!);
    // A master without slots matters only if it is importing one, and one that has failed is not.
    if (slotsOf(words).length === 0 && /fail|noaddr|handshake/.test(words[2])) continue;
    if (!address) throw new Error(`the master ${words[0]} has no address`);
    const own = (await nodeLines(address, connection)).find(isSelf) ?? [];
    if (own.some((word) => word.startsWith('[')))
      throw new Error(`${formatAddress(address)} is moving slots; run this again once they have arrived`);
    masters.push({ address, slots: slotsOf(own) });
  }
  const ranges = masters.flatMap(({ slots }) => slots);
  if (countSlots(ranges) !== countSlots(joinRanges(ranges))) throw new Error('two masters claim the same slot');
  return masters.sort(
    (a, b) => (a.slots[0]?.start ?? SLOT_COUNT) - (b.slots[0]?.start ?? SLOT_COUNT) || a.address.port - b.address.port,
  );
}

/** The nodes that together hold a Redis's or a Redis Cluster's keys. */
export async function readRedisLayout(seed: Address, connection: ClientOptions): Promise<SourceNode[]> {
  try {
    const info = await readFields(seed, ['INFO'], connection);
    if (info.raft_role !== undefined) throw new Error('it is a shardraft node; use backup and restore');
    return info.cluster_enabled === '1' ? await readMasters(seed, connection) : [{ address: seed }];
  } catch (error) {
    const { message } = error as Error;
    throw new Error(
      `cannot read the source ${formatAddress(seed)}: ${error instanceof ReplyError ? 'it answers ' : ''}${message}`,
    );
  }
}
