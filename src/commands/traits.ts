/**
 * What the node must know about a command beyond Redis's flags. The request path and the proxy decide by these, and
 * never by a command's name. `COMMAND` does not show them.
 */
export type Trait =
  /** `EXEC`. */
  | 'runs-transaction'
  /** `ONCE`. */
  | 'takes-token'
  // Its first argument is a script, or that script's SHA-1.
  | 'runs-source'
  | 'runs-digest'
  | 'watches'
  | 'publishes'
  | 'closes-connection'
  /** It ends the connection's transaction and watches, as `QUIT` and `RESET` do. */
  | 'ends-session'
  /** It changes how the connection's later commands are routed, so a script may not call it. */
  | 'sets-routing'
  /** It may create a key on the target of a migration while the source still has that key. */
  | 'brings-key'
  /** `SELECT`. */
  | 'selects-database'
  // They name a second database, in which a migration may have left the key on the other side.
  | 'moves-between-databases'
  | 'copies-between-databases'
  /** `ignored-commands` names it, so it is routed as after `READONLY`. */
  | 'reads-from-follower'
  /** `CLUSTER SLOTS`, which may wait for `RedirectNotices`. */
  | 'maps-slots'
  // Who may send it
  /** `enable-debug-command` keeps it from some clients, or from all. */
  | 'restricted-debug'
  | 'needs-cluster-login'
  /** It only tells how the node is, so a client may send it before the node is sure of that client's rights. */
  | 'describes-node'
  /** It stops or empties the node. */
  | 'retires-node'
  // How the standalone port treats it
  /** A standalone Redis has it, and answers that it has no cluster support. */
  | 'needs-cluster-mode'
  | 'cluster-port-only'
  /** It reads this node's copy of the users or the libraries, so a follower first catches up. */
  | 'reads-definitions'
  // How a proxy treats it
  /** It neither sees nor changes anything that a forwarded command does, and so need not wait for one. */
  | 'independent'
  /** It does the same on any connection, so a forwarded transaction may hold it. Data and script commands need not say so. */
  | 'portable'
  /** It changes how the connection's later reads run, so it cannot be taken out of a transaction that is forwarded. */
  | 'shapes-reads'
  /** A script command that is not portable. */
  | 'per-connection'
  /** A node command about the group's log, which goes to every group's leader. */
  | 'for-each-leader'
  /** It is about the node that is asked, although its tips say `all_shards`. */
  | 'for-one-node'
  // These go to every group, with or without slots.
  | 'changes-users'
  | 'changes-scripts'
  /** Clients send it again when they find it missing, so a group without slots cannot fail it. */
  | 'best-effort'
  /** Its cursor goes through the slots in order, and so from group to group. */
  | 'scans-slots'
  /** The reply of any one group that has a key will do. */
  | 'picks-any-key'
  /** Its ids may be `$`, whose meaning must be fixed before it is forwarded. */
  | 'reads-from-end'
  /** Only a proxy may send it. It can tell of keys, so a proxy never forwards one that a client has sent. */
  | 'proxy-only'
  /** A proxy sends it of its own accord, around its clients' commands. No user needs a right to it there. */
  | 'wraps-forwarded'
  /** On a proxy's connection it tells and changes nothing, so it runs even for a login that was refused. */
  | 'needs-no-login';

export function hasTrait({ traits }: { readonly traits?: readonly Trait[] }, trait: Trait): boolean {
  return traits?.includes(trait) === true;
}
