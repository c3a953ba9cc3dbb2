// Which ports, slots and files the nodes of a cluster on this machine get.

import { join } from 'node:path';
import { slotsOf } from '../admin/balance.js';

export const LOOPBACK = '127.0.0.1';
export const DEFAULT_BASE_PORT = 5000;
export const PORTS_PER_GROUP = 100;
/** In `shardraft dev`, a node's `http-port` is this far above its `port`. */
export const HTTP_PORT_OFFSET = 50;
export const STANDALONE_PORT_OFFSET = 60;
/** 70 would give 5173, where Vite's development server listens. */
export const SENTINEL_PORT_OFFSET = 80;

/** Groups and nodes count from 1, so node 2 of group 3 is at 5302. */
export function groupBasePort(basePort: number, group: number): number {
  return basePort + PORTS_PER_GROUP * group;
}

export function slotConfigOf(group: number, groupCount: number): string {
  const { start, end } = slotsOf(group, groupCount);
  return `${start}:${end}`;
}

/** For each group, the options with which its nodes take their share of the slots. Without sharding there is one. */
export function placements(groupCount: number, sharding = true): Record<string, string>[] {
  if (!sharding) return [{ sharding: 'no' }];
  const slotConfigs = Array.from({ length: groupCount }, (_, i) => slotConfigOf(i + 1, groupCount));
  return slotConfigs.map((slots) => ({ sharding: 'yes', 'slot-config': slots }));
}

/** A group remembers its members' addresses, so data belongs to a port. */
export function filesOf(folder: string, port: number): { dir: string; logPath: string } {
  return { dir: join(folder, `node-${port}`), logPath: join(folder, `${port}.log`) };
}
