import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { callOnce } from '../../src/net/client.js';

const INTERVAL_MS = 1000;

/** Shows a section of each node's `INFO` every second, until the process is interrupted. */
export async function watchInfo(nodes: readonly Address[], section: string): Promise<never> {
  for (;;) {
    const panels = nodes.map(async (node) => {
      const info = await callOnce(node, ['INFO', section], { timeoutMs: INTERVAL_MS }).catch((error) => error.message);
      return `----- ${formatAddress(node)} -----\n${String(info).replaceAll('\r', '').trim()}\n`;
    });
    const screen = (await Promise.all(panels)).join('\n');
    console.clear();
    console.log(`${new Date().toLocaleTimeString()}\n${screen}`);
    await sleep(INTERVAL_MS);
  }
}
