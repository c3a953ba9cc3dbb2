// Finds what Redis leaves in its data directory. Someone who starts a node in Redis's place expects it to be loaded.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Where a directory cannot be listed, whoever opens it next gives the cause. */
function namesIn(dir: string): string[] {
  try {
    return readdirSync(dir).sort();
  } catch {
    return [];
  }
}

/** Since 7.0, Redis keeps the parts of its append-only file in a directory, with a manifest. */
export function isAppendOnlyDirectory(path: string): boolean {
  return namesIn(path).some((name) => name.endsWith('.manifest'));
}

/** For a base that lacks the mark of one, as a snapshot does that was made the base by hand or by a replica. */
export function isAppendOnlyBase(path: string): boolean {
  return path.endsWith('.base.rdb') && isAppendOnlyDirectory(dirname(path));
}

/** The paths of the snapshots and append-only files in `dir`, by their usual names. */
export function findRedisFiles(dir: string): { snapshots: string[]; appendOnly: string[] } {
  const paths = namesIn(dir).map((name) => join(dir, name));
  return {
    snapshots: paths.filter((path) => path.endsWith('.rdb')),
    appendOnly: paths.filter(
      (path) => path.endsWith('.aof') || path === join(dir, 'appendonlydir') || isAppendOnlyDirectory(path),
    ),
  };
}
