// The other servers that tests run. Several versions may be on the PATH at once, each in a directory of its own.
import { spawnSync } from 'node:child_process';
import { delimiter, join } from 'node:path';

/** The reference for every Redis command. */
export const REDIS = { product: 'Redis', version: '8.8' };
/** The first with deadlines on hash fields. */
export const REDIS_7_4 = { product: 'Redis', version: '7.4' };
/** The reference of the first release, and the oldest that reads what `DUMP` writes. */
export const REDIS_7_0 = { product: 'Redis', version: '7.0' };
export const VALKEY = { product: 'Valkey', version: '9.1' };

const directories = new Map();

const fileOf = ({ product }, tool) => `${product.toLowerCase()}-${tool}`;

function isIn(dir, server) {
  const { stdout } = spawnSync(join(dir, fileOf(server, 'server')), ['--version'], { encoding: 'utf8' });
  return stdout?.startsWith(`${server.product} server v=${server.version}.`);
}

/** The path of that server, or of a tool beside it such as `cli`. Undefined if the PATH lacks that version. */
export function programOf(server, tool = 'server') {
  if (!directories.has(server)) {
    const dir = (process.env.PATH ?? '').split(delimiter).find((each) => isIn(each, server));
    directories.set(server, dir);
  }
  const dir = directories.get(server);
  return dir && join(dir, fileOf(server, tool));
}
