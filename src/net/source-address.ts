// `bind-source-addr`: the address from which a node dials others.

import { createSocket } from 'node:dgram';
import { isIP } from 'node:net';

/** Options for `connect`. A host name must resolve to an address of the source's family. */
export function dialledFrom(sourceAddress: string): { localAddress?: string; family?: number } {
  return sourceAddress === '' ? {} : { localAddress: sourceAddress, family: isIP(sourceAddress) };
}

/** With an address that the machine lacks, every peer would just seem to be down. */
export async function requireSourceAddress(address: string): Promise<void> {
  if (address === '') return;
  const probe = createSocket(isIP(address) === 6 ? 'udp6' : 'udp4');
  try {
    await new Promise<void>((resolve, reject) => probe.once('error', reject).bind({ address, port: 0 }, resolve));
  } catch (error) {
    throw new Error(`cannot dial from bind-source-addr ${address}: ${(error as Error).message}`);
  } finally {
    probe.close();
  }
}
