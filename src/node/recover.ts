import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseAddress } from '#shardgroups/address.js';
import type { Config } from '../../config/config.js';
import { findMember, NO_NODE } from '../../raft/core/membership.js';
import type { Logger } from '../../raft/runtime/logger.js';
import { Directory } from '../../raft/storage/directory.js';
import type { Disk } from '../../raft/storage/disk.js';
import { TERM_LEAP } from '../../shardgroups/recovery.js';
import { splitBySlot } from '../state/slot-splitter.js';
import { explainFault } from './faults.js';
import { announcedAddress, openDisk } from './start.js';

/**
 * Makes a stopped node the only member of its group. Writes that only the lost nodes held are gone, and entries that
 * this node holds without their having committed now count. `contact` is the address of a node of another group.
 */
export async function forceNewGroup(config: Config, logger: Logger, contact?: string): Promise<string> {
  if (contact !== undefined && !parseAddress(contact)) throw new Error(`--meet takes host:port, and not '${contact}'`);
  if (contact && config.values.externalSharding) throw new Error('--meet does not go with external-sharding');
  // Opening would create it, and a mistyped path is to change nothing.
  if (!existsSync(config.values.dir)) throw new Error(`there is no data directory ${resolve(config.values.dir)}`);
  return forceNewGroupOn(await openDisk(config), config, announcedAddress(config), logger, contact);
}

export async function forceNewGroupOn(
  disk: Disk,
  config: Config,
  address: string,
  logger: Logger,
  contact?: string,
): Promise<string> {
  let directory: Directory | undefined;
  try {
    directory = await Directory.open(disk, { settings: config.values, splitter: splitBySlot });
    if (!directory.hasMember) throw new Error(`the data directory ${disk.location} holds no node of a shardgroup`);
    const { identity, vote, log } = await directory.recover(0);
    const { nodeId: id, groupId } = identity;
    const { members, retiredIds } = log.membership;
    const self = findMember(log.membership, id);
    if (identity.removed || !self)
      throw new Error(`node ${id} is not a member of its shardgroup; recover from one that is`);
    const dropped = members.filter((member) => member !== self).map((member) => member.id);
    const membership = {
      members: [{ id, joinToken: self.joinToken, voting: true, address }],
      retiredIds: [...retiredIds, ...dropped],
    };
    const term = vote.term + TERM_LEAP;
    const index = log.lastIndex + 1;
    logger.warn(`making node ${id} the only member of shardgroup ${groupId}; acknowledged writes may be lost`);
    await directory.saveIdentity({
      groupId,
      nodeId: id,
      removed: false,
      isRecovering: true,
      ...(contact && { recoveryContact: contact }),
    });
    await directory.saveVote({ ...vote, term, votedFor: NO_NODE });
    const entries = [{ index, term, kind: 'members', membership }] as const;
    await directory.logStore.append([{ entries, prevTerm: log.lastTerm, commitIndex: index }], true);
    return `Node ${id} is now the only member of shardgroup ${groupId}, with its log through index ${log.lastIndex}. Removed for good: ${dropped.join(', ') || 'none'}. Start it. Once it has heard from every linked shardgroup it serves, and you can let nodes with empty directories join it.`;
  } catch (error) {
    throw explainFault(error, disk.location);
  } finally {
    await directory?.close();
  }
}
