// What a proxy tells the group that runs a forwarded command about the client, and how that group judges it.

import type { Topology } from '../../shardgroups/topology.js';
import { NAME_ONLY, passwordRefusedBy, userUnknownTo } from './refusals.js';
import { takesPassword, type User } from './users.js';

/**
 * - `cluster`: the client showed the cluster's credentials.
 * - `password`: `evidence` is the digest of the password that it logged in with, or empty if it was asked for none.
 * - `accepted`: this very group has accepted that password since the login. `evidence` is the serial of its user then.
 * - `user`: the name alone, which is all that a proxy of feature level 1 sends.
 */
export interface Claim {
  readonly kind: (typeof CLAIM_KINDS)[number];
  readonly name: string;
  readonly evidence: string;
}

export const CLAIM_KINDS = ['cluster', 'password', 'accepted', 'user'] as const;

/** How a node that judges claims greets a proxy. Its group's id follows. One of feature level 1 says only `OK`. */
export const JUDGES_CLAIMS = 'OK JUDGES ';

/** The feature level from which every proxy passes credentials on. */
const CLAIMS_LEVEL = 2;

/** A name alone is taken only while some group of the cluster may have a node that can send no more. */
function mayHaveOldProxies(topology: Topology): boolean {
  if (topology.featureLevel < CLAIMS_LEVEL) return true;
  for (const { featureLevel = 0 } of topology.linked.values()) if (featureLevel < CLAIMS_LEVEL) return true;
  return false;
}

/** `user` is the one of that name in the group that judges. Undefined if the claim is accepted. */
export function whyRefused(
  { kind, evidence }: Claim,
  user: User | undefined,
  groupId: string,
  topology: Topology | undefined,
): string | undefined {
  if (kind === 'user' && topology && !mayHaveOldProxies(topology)) return NAME_ONLY;
  if (!user || (kind === 'accepted' && evidence !== user.serial)) return userUnknownTo(groupId);
  return kind === 'password' && !takesPassword(user, evidence) ? passwordRefusedBy(groupId) : undefined;
}
