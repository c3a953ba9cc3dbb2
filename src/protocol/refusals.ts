import { CommandError } from './errors.js';

export const NO_CLUSTER = 'NOCLUSTER No Raft Cluster';
export const REMOVED = 'NOCLUSTER This node was removed from its shardgroup; CLUSTER RESET makes it an empty node';
export const NO_LEADER = 'CLUSTERDOWN No raft leader';
export const SLOT_NOT_SERVED = 'CLUSTERDOWN Hash slot is not served';
export const LOADING = 'LOADING The node is loading its data';
export const UNKNOWN_NODE = 'ERR Unknown node';
export const WRITE_IN_DOUBT = 'TIMEOUT not committed yet';
export const READ_UNCONFIRMED = 'TIMEOUT no quorum for read';

/** The work did not happen and never will, because this node does not lead. Another node may be asked. */
export class NotLeaderError extends CommandError {
  constructor() {
    super(NO_LEADER);
  }
}
