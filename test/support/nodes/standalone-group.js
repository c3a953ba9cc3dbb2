import { leaderFirst } from './in-process.js';
import { formGroup, freePort } from './processes.js';

/** A group of in-process nodes, the leader first. Each has the address of its standalone port as `standalone`. */
export async function standaloneGroup(nodes, size = 3, options = {}) {
  const start = async () => {
    const standalone = { host: '127.0.0.1', port: await freePort() };
    return Object.assign(await nodes.start({ 'standalone-port': standalone.port, ...options }), { standalone });
  };
  const group = await Promise.all(Array.from({ length: size }, start));
  await formGroup(group);
  return leaderFirst(group);
}
