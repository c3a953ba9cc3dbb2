/** Stored data is corrupt or incomplete. The node may have forgotten what it acknowledged, and must not go on. */
export class DamageError extends Error {
  constructor(
    readonly file: string,
    readonly finding: string,
  ) {
    super(`'${file}' ${finding}`);
  }
}

export class LockedError extends Error {
  constructor(location: string) {
    super(`the data directory ${location} is in use by another process; stop that one, or choose another directory`);
  }
}

/** For a `catch`, where a file that does not exist is no fault. */
export function unlessMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
  return undefined;
}
