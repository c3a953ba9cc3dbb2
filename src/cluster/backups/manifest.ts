import { createHash } from 'node:crypto';
import { asCounter, asFields, asText, listOf, shapeOf } from '../../../raft/codec/codec.js';
import { FEATURE_LEVEL, FIRST_FEATURE_LEVEL } from '../../../shardgroups/feature-level.js';
import { asGroupId, asRanges, MAX_GROUPS } from '../../../shardgroups/group-record.js';

/*
 * The file that describes a backup directory: what each group's file holds, and its checksum. The manifest has a
 * checksum of its own, so a backup that was damaged or mixed with another is refused.
 */

export const MANIFEST_FILE = 'manifest.json';
export const MAX_MANIFEST_BYTES = 16 * 1024 * 1024;
const FORMAT = 'shardraft backup';
/** Format 2 adds `featureLevel`. The first release would pass over that field, and so must see a format that it refuses. */
const FIRST_VERSION = 1;
const VERSION = 2;

/** The first release names no level. */
export const asFeatureLevel = (value: unknown): number => asCounter(value ?? FIRST_FEATURE_LEVEL);

/** Throws unless this version can read keys that need `level`. */
export function requireKnownLevel(level: number): void {
  if (level > FEATURE_LEVEL) throw new Error(`its data has feature level ${level}, which needs a newer shardraft`);
}

const asGroupCopy = shapeOf({
  id: asGroupId,
  /** When, and through which entry of its log. */
  atMs: asCounter,
  index: asCounter,
  term: asCounter,
  slots: asRanges,
  /** Slots of other groups, of which some keys had arrived one by one. */
  importing: asRanges,
  keys: asCounter,
  bytes: asCounter,
  sha256: asText,
});
export type GroupCopy = ReturnType<typeof asGroupCopy>;

export interface Manifest {
  readonly groups: readonly GroupCopy[];
  /** The level that a group must have to take the backup's data. */
  readonly featureLevel: number;
  /** It covers every file, and so also names the backup. */
  readonly checksum: string;
}

export const fileOf = (groupId: string): string => `group-${groupId}.data`;

const checksumOf = (content: unknown): string => createHash('sha256').update(JSON.stringify(content)).digest('hex');

export function formatManifest(groups: readonly GroupCopy[], featureLevel = FIRST_FEATURE_LEVEL): string {
  const needs = featureLevel > FIRST_FEATURE_LEVEL ? { version: VERSION, featureLevel } : { version: FIRST_VERSION };
  const content = { format: FORMAT, ...needs, groups };
  return `${JSON.stringify({ ...content, checksum: checksumOf(content) }, undefined, 2)}\n`;
}

/** Throws an error that says what is wrong with it. */
export function parseManifest(text: string): Manifest {
  const { checksum, ...content } = asFields(parseJson(text));
  if (content.format !== FORMAT) throw new Error('it does not describe a shardraft backup');
  const version = asCounter(content.version);
  if (version < FIRST_VERSION || version > VERSION)
    throw new Error(`it has format ${version}, and this release reads formats ${FIRST_VERSION} to ${VERSION}`);
  if (checksum !== checksumOf(content)) throw new Error('it has a wrong checksum');
  const featureLevel = asFeatureLevel(content.featureLevel);
  requireKnownLevel(featureLevel);
  return { groups: listOf(asGroupCopy, MAX_GROUPS)(content.groups), featureLevel, checksum };
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('it is not JSON');
  }
}
