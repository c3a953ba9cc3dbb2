import { DamageError } from '../../raft/storage/errors.js';

function isDiskError(error: Error): boolean {
  return 'syscall' in error || ('code' in error && error.code === 'LEVEL_IO_ERROR');
}

/** Puts a fault of the data directory into one line that names the cause and the way out. Others pass unchanged. */
export function explainFault(error: unknown, location: string): unknown {
  if (error instanceof DamageError) {
    return new Error(
      `the data directory ${location} is damaged: ${error.message}. This node may have forgotten writes that it acknowledged, so it does not run. Remove it from its group with RAFT.NODE REMOVE, empty the directory, start it, and let it RAFT.CLUSTER JOIN again`,
      { cause: error },
    );
  }
  if (error instanceof Error && isDiskError(error)) {
    return new Error(
      `the data directory ${location} cannot be read or written: ${error.message}. Nothing unsaved was acknowledged. Make room or mend the disk, then start the node again`,
      { cause: error },
    );
  }
  return error;
}
