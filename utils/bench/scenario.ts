import type { Address } from '../../shardgroups/address.js';
import type { Row } from '../../src/admin/printing/output.js';
import type { NodeOptions } from '../../src/local/local-node.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import type { CollectionType } from './collections.js';
import type { Shape } from './workload.js';

/** How the servers of a speed comparison take turns. */
export interface Pace {
  readonly rounds: number;
  readonly turnMs: number;
  /** If it is given, a turn lasts for its row's share of these, and not for a time. */
  readonly requests?: number;
}

export interface BenchOptions {
  readonly pace: Pace;
  /** The baseline's program. */
  readonly baseline?: string;
  /** For each further group, the options in which it differs. */
  readonly also?: readonly NodeOptions[];
  readonly rounds: number;
  readonly requests: number;
  readonly keyspace: number;
  readonly keys: number;
  readonly manyKeys: number;
  readonly hashes: number;
  readonly members?: number;
  readonly types: readonly CollectionType[];
  readonly commands?: readonly string[];
  readonly shapes?: readonly Shape[];
  readonly groupKeys: number;
  readonly sources: readonly string[];
  readonly logMegabytes: number;
  readonly trials: number;
  readonly delays?: readonly number[];
  readonly seconds: number;
  readonly data: readonly string[];
  readonly maxKeys: number;
  readonly maxMegabytes: number;
  readonly maxMembers: number;
  readonly restSeconds: number;
  readonly nodes?: number;
  readonly cliffKeys: number;
  readonly cliffTypes: readonly string[];
  readonly against?: string;
  readonly match?: RegExp;
  readonly runMs: number;
  readonly dir: string;
  readonly chart?: string;
  readonly peer?: Address;
}

/** Lines of text and tables, in the order in which they are printed. */
export type Report = readonly (string | readonly Row[])[];

/** The sandbox is the scenario's own, and is closed after it. */
export type Scenario = (sandbox: Sandbox, options: BenchOptions) => Promise<Report>;
