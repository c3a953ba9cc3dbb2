// The kinds of shardraft group that one run sets side by side: this build, the same with other options, and another build.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { NodeOptions } from '../../src/local/local-node.js';
import { NODE_OPTIONS } from './contenders.js';
import type { BenchOptions } from './scenario.js';

export const OTHER_BUILD = 'other build';

export interface Variant {
  readonly name: string;
  readonly options: NodeOptions;
  readonly wrapper?: readonly string[];
}

export function cliOf(checkout: string): string {
  const path = resolve(checkout, 'dist/src/cli/main.js');
  if (!existsSync(path)) throw new Error(`${path} is missing; run npm ci in that checkout, which builds it`);
  return path;
}

/** A wrapper is given Node, this build's program and the arguments. This one puts `cliPath` in the program's place. */
export const wrapperFor = (cliPath: string) => ['sh', '-c', 'node=$1; shift 2; exec "$node" "$0" "$@"', cliPath];

/** This build at its defaults comes first. */
export function variantsOf({ also = [], against }: BenchOptions): Variant[] {
  return [
    { name: 'shardraft', options: NODE_OPTIONS },
    ...also.map((more) => ({
      name: Object.entries(more)
        .map((option) => option.join(' '))
        .join(', '),
      options: { ...NODE_OPTIONS, ...more },
    })),
    ...(against === undefined
      ? []
      : [{ name: OTHER_BUILD, options: NODE_OPTIONS, wrapper: wrapperFor(cliOf(against)) }]),
  ];
}
