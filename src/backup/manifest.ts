import { createHash } from 'node:crypto';
import { asCounter, asFields, asText, listOf, shapeOf } from '../../raft/storage/codec.js';
import { asGroupId, asRanges, MAX_GROUPS } from '../../shardgroups/group-record.js';

export const MANIFEST_FILE = 'manifest.json';
export const MAX_MANIFEST_BYTES = 16 * 1024 * 1024;
const FORMAT = 'shardraft backup';
const VERSION = 1;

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
  /** It covers every file, and so also names the backup. */
  readonly checksum: string;
}

export const fileOf = (groupId: string): string => `group-${groupId}.data`;

const checksumOf = (content: unknown): string => createHash('sha256').update(JSON.stringify(content)).digest('hex');

export function formatManifest(groups: readonly GroupCopy[]): string {
  const content = { format: FORMAT, version: VERSION, groups };
  return `${JSON.stringify({ ...content, checksum: checksumOf(content) }, undefined, 2)}\n`;
}

/** Throws an error that says what is wrong with it. */
export function parseManifest(text: string): Manifest {
  const { checksum, ...content } = asFields(parseJson(text));
  if (content.format !== FORMAT) throw new Error('it does not describe a shardraft backup');
  const version = asCounter(content.version);
  if (version !== VERSION) throw new Error(`it has format ${version}, and this release reads format ${VERSION}`);
  if (checksum !== checksumOf(content)) throw new Error('it has a wrong checksum');
  return { groups: listOf(asGroupCopy, MAX_GROUPS)(content.groups), checksum };
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('it is not JSON');
  }
}
