// Finds the node or the group that an operator means by an address or by the start of an id.

import { type Address, formatAddress, parseAddress } from '../../shardgroups/address.js';
import type { Admin } from './admin-client.js';
import { isInGroup, sameAddress, shortId } from './group-state.js';
import type { Plan } from './plan.js';
import type { SurveyedGroup, SurveyedNode } from './survey.js';

const MIN_ID_DIGITS = 4;

export interface Place {
  readonly group: SurveyedGroup;
  readonly node: SurveyedNode;
}

/** Long enough to be meant as an id, and yet no group's. */
export function isAbsentId(groups: readonly SurveyedGroup[], name: string): boolean {
  return /^[0-9a-f]{8,32}$/.test(name) && !groups.some(({ id }) => id.startsWith(name));
}

function placesOf(groups: readonly SurveyedGroup[]): Place[] {
  return groups.flatMap((group) => group.nodes.map((node) => ({ group, node })));
}

/** An address that the cluster does not use, such as one with `localhost`, is asked who it is. */
export async function placeAt(
  admin: Admin,
  groups: readonly SurveyedGroup[],
  address: Address,
): Promise<Place | undefined> {
  const places = placesOf(groups);
  const listed = places.filter(({ node }) => sameAddress(node, address));
  if (listed.length > 0) return listed.find(({ node }) => node.info) ?? listed[0];
  const info = await admin.info(address).catch(() => undefined);
  return info && places.find(({ group, node }) => isInGroup(info, group) && node.id === Number(info.raft_node_id));
}

export async function requirePlaceAt(admin: Admin, groups: readonly SurveyedGroup[], address: Address): Promise<Place> {
  const place = await placeAt(admin, groups, address);
  if (!place) throw new Error(`${formatAddress(address)} is not a node of this cluster`);
  return place;
}

/**
 * The plan for removing what the cluster does not list, and what does not answer for itself. An earlier run may have
 * removed it. But while nodes are down, it may be one of those under another name.
 */
export function planForAbsent(groups: readonly SurveyedGroup[], name: string): Plan {
  const down = placesOf(groups).flatMap(({ node }) => (node.info ? [] : [formatAddress(node)]));
  const outcome = `${name} is not in this cluster.`;
  if (down.length > 0) throw new Error(`${outcome} The nodes that are down: ${down.join(', ')}`);
  return { steps: [], warnings: [`${name} is unknown: it was removed before, or it is misspelt`], outcome };
}

/** `name` is the start of a group's id, or the address of one of its nodes. */
export async function groupNamed(admin: Admin, groups: readonly SurveyedGroup[], name: string): Promise<SurveyedGroup> {
  const address = parseAddress(name);
  if (address) return (await requirePlaceAt(admin, groups, address)).group;
  if (name.length < MIN_ID_DIGITS) {
    throw new Error(`name a group by ${MIN_ID_DIGITS} or more digits of its id, or by a node's address, not '${name}'`);
  }
  const [group, other] = groups.filter(({ id }) => id.startsWith(name));
  if (!group) throw new Error(`this cluster has no group '${name}'; it has ${groups.map(shortId).join(', ')}`);
  if (other) throw new Error(`'${name}' could be group ${group.id} or ${other.id}`);
  return group;
}
