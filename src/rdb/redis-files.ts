// Finds what Redis leaves in its data directory. Someone who starts a node in Redis's place expects it to be loaded.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

/** Where a directory cannot be listed, whoever opens it next gives the cause. */
function namesIn(dir: string): string[] {
  try {
    return readdirSync(dir).sort();
  } catch {
    return [];
  }
}

/** Since 7.0, Redis keeps the parts of its append-only file in a directory, with a manifest. It writes a new one as `temp-…`. */
export function manifestsIn(dir: string): string[] {
  return namesIn(dir)
    .filter((name) => name.endsWith('.manifest') && !name.startsWith('temp-'))
    .map((name) => join(dir, name));
}

/** The paths of the snapshots and append-only files in `dir`, by their usual names. */
export function findRedisFiles(dir: string): { snapshots: string[]; appendOnly: string[] } {
  const paths = namesIn(dir).map((name) => join(dir, name));
  return {
    snapshots: paths.filter((path) => path.endsWith('.rdb')),
    appendOnly: paths.filter(
      (path) => path.endsWith('.aof') || path === join(dir, 'appendonlydir') || manifestsIn(path).length > 0,
    ),
  };
}
