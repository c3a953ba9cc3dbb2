// Starts today's build on the fixtures, which write-fixtures.js describes. A node starts at a new address, so that no
// test needs a fixed port.
import { cpSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { findLeader } from '../nodes/processes.js';
import { RELEASE } from './release.js';

export const fixturePath = (name) => fileURLToPath(new URL(`./fixtures/${RELEASE}/${name}`, import.meta.url));

/** Each fixture is the only node of its group. Resolves to it once it leads. */
export async function openFixture(sandbox, name, options) {
  const node = await sandbox.planNode({ sharding: 'yes', ...options });
  cpSync(fixturePath(name), node.dir, { recursive: true });
  await node.start();
  return findLeader([node]);
}

export async function restart(node) {
  await node.kill();
  await node.start();
  await findLeader([node]);
}
