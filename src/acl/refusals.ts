import type { CommandInfo } from '../commands/definition.js';
import type { Denial } from './rights.js';

export const NO_AUTH = 'NOAUTH Authentication required.';
export const WRONG_PASSWORD = 'WRONGPASS invalid username-password pair or user is disabled.';
export const USERS_UNKNOWN =
  "LOADING The node does not know its shardgroup's users yet; AUTH takes the cluster's credentials";
export const LOGIN_UNCONFIRMED =
  "CLUSTERDOWN The node cannot ask its shardgroup whether this login still holds; AUTH takes the cluster's credentials";
export const LOGIN_UNCONFIRMABLE =
  "NOCLUSTER The node has left its shardgroup, and cannot ask whether this login still holds; AUTH takes requirepass or the cluster's credentials";
export const PROTECTED =
  'DENIED This node is in protected mode: it has no password, and so serves only the loopback interface. Set requirepass, or protected-mode no';
export const NOT_THE_CLUSTER =
  "NOPERM This command needs the cluster's credentials: AUTH with cluster-user and cluster-password";
export const SECRET_LOST =
  'NOPERM This node takes no link from another until it has a cluster-password that is not its requirepass, because its default user is limited';

export function passwordRefusedBy(groupId: string): string {
  return `NOAUTH Shardgroup ${groupId} does not take the password that this connection logged in with, or the user is disabled there`;
}

export function userUnknownTo(groupId: string): string {
  return `NOPERM Shardgroup ${groupId} does not have this connection's user`;
}

export const NAME_ONLY =
  'NOAUTH This proxy is of an older version that does not pass credentials on, and the cluster has finished its upgrade';

export function refusalFor({ reason, error, commandName }: Denial, { name }: CommandInfo): string {
  if (error !== undefined) return error;
  const what =
    reason === 'command'
      ? `run the '${commandName ?? name}' command`
      : `access one of the ${reason}s used as arguments`;
  return `NOPERM this user has no permissions to ${what}`;
}
