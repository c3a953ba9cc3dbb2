import type { Address } from '../../shardgroups/address.js';
import type { Row } from '../../src/admin/printing/output.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import type { CollectionType } from './collections.js';
import type { Shape } from './workload.js';

export interface BenchOptions {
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
