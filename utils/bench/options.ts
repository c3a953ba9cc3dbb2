import type { Address } from '../../shardgroups/address.js';
import type { CollectionType } from './collections.js';
import type { Shape } from './throughput.js';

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
