// Starts nodes with stall-recorder.ts in them, and reads what it wrote.
import { existsSync } from 'node:fs';
import type { LocalNode, NodeOptions } from '../../src/local/local-node.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { NODE_OPTIONS } from './contenders.js';

const RECORDER = new URL('./stall-recorder.js', import.meta.url).href;

/** The wrapper to start a node with. */
export const WITH_RECORDER = ['env', `NODE_OPTIONS=--import=${RECORDER}`];

export interface Stall {
  readonly gapMs: number;
  /** The gap without the waits for a core. */
  readonly ownMs: number;
}

/** Three nodes that are in no group yet. */
export async function startRecorded(sandbox: Sandbox, options: NodeOptions = {}): Promise<LocalNode[]> {
  if (!existsSync('/proc/thread-self/schedstat')) throw new Error("stalls need Linux's /proc/thread-self/schedstat");
  return sandbox.startNodes(3, { ...NODE_OPTIONS, ...options }, WITH_RECORDER);
}

/** Those that ended at `sinceMs` or later. */
export function readStalls(node: LocalNode, sinceMs: number): Stall[] {
  return [...node.readLog().matchAll(/^stall (\S+) (\S+) (\S+)$/gm)]
    .filter(([, atMs]) => Number(atMs) >= sinceMs)
    .map(([, , gapMs, ownMs]) => ({ gapMs: Number(gapMs), ownMs: Number(ownMs) }));
}

export function longestMs(stalls: readonly Stall[], measure: keyof Stall): number {
  return stalls.reduce((longest, stall) => Math.max(longest, stall[measure]), 0);
}
