import { clusterSyntax } from './cluster.js';
import { connectionSyntax } from './connection.js';
import { geoSyntax } from './geo.js';
import { hashSyntax } from './hashes.js';
import { keySyntax } from './keys.js';
import { listSyntax } from './lists.js';
import { type Argument, parseSyntax, type SyntaxLines } from './notation.js';
import { raftSyntax } from './raft.js';
import { scriptingSyntax } from './scripting.js';
import { sentinelSyntax } from './sentinel.js';
import { serverSyntax } from './server.js';
import { setSyntax } from './sets.js';
import { sortedSetSyntax } from './sorted-sets.js';
import { streamSyntax } from './streams.js';
import { stringSyntax } from './strings.js';

const FAMILIES: readonly SyntaxLines[] = [
  keySyntax,
  stringSyntax,
  hashSyntax,
  listSyntax,
  setSyntax,
  sortedSetSyntax,
  geoSyntax,
  streamSyntax,
  scriptingSyntax,
  connectionSyntax,
  serverSyntax,
  clusterSyntax,
  raftSyntax,
  sentinelSyntax,
];

/** The name of each command that takes arguments, with its line. */
export function syntaxLines(): [name: string, line: string][] {
  return FAMILIES.flatMap(Object.entries<string>).flatMap(([names, line]) =>
    names.split(' ').map((name): [string, string] => [name, line]),
  );
}

let parsed: Map<string, readonly Argument[]> | undefined;

/** Undefined for a command that takes none. Nothing is parsed until a client asks. */
export function argumentsOf(name: string): readonly Argument[] | undefined {
  parsed ??= new Map(syntaxLines().map(([each, line]) => [each, parseSyntax(line)]));
  return parsed.get(name);
}
