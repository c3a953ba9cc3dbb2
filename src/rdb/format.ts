/*
 * The numbers of RDB, the format in which Redis serialises values, in its snapshot files and in the payloads of `DUMP`.
 * A node's own snapshots have another format: src/keyspace/snapshot-format.ts.
 */

/**
 * Each version, by the first server that wrote it. Redis reads every version up to its own. Valkey went its own way
 * after 11: it reads neither 12 nor later ones of Redis, and gives the types from 22 on other meanings.
 */
export const VERSION = { redis70: 10, redis72: 11, redis74: 12, redis86: 13, redis88: 14, valkey9: 80 } as const;

export function isKnownVersion(version: number): boolean {
  return version <= VERSION.redis88 || version === VERSION.valkey9;
}

/** The byte that precedes a value and says how it is stored. */
export const TYPE = {
  string: 0,
  list: 1,
  set: 2,
  sortedSetWithTextScores: 3,
  hash: 4,
  sortedSet: 5,
  moduleBeforeRelease: 6,
  module: 7,
  hashZipmap: 9,
  listZiplist: 10,
  setIntset: 11,
  sortedSetZiplist: 12,
  hashZiplist: 13,
  listOfZiplists: 14,
  stream: 15,
  hashListpack: 16,
  sortedSetListpack: 17,
  listOfListpacks: 18,
  streamWithCounters: 19,
  setListpack: 20,
  streamWithActiveTimes: 21,
  expiringHashBeforeRelease: 22,
  expiringHashListpackBeforeRelease: 23,
  expiringHash: 24,
  expiringHashListpack: 25,
  streamWithProducers: 26,
  streamWithReleasedEntries: 27,
  array: 28,
} as const;

/** Redis and Valkey agree on the types up to this one. */
export const LAST_SHARED_TYPE = TYPE.streamWithActiveTimes;
/** The later types under `VERSION.valkey9`. */
export const VALKEY_TYPE = { expiringHash: 22 } as const;

/** What a file may have in the place of a type. */
export const OPCODE = {
  keyMetadata: 243,
  slotSizes: 244,
  library: 245,
  libraryBeforeRelease: 246,
  moduleData: 247,
  idleTime: 248,
  frequency: 249,
  field: 250,
  databaseSizes: 251,
  deadlineMs: 252,
  deadlineSeconds: 253,
  database: 254,
  end: 255,
} as const;
/** Under `VERSION.valkey9`, in the place of `keyMetadata`. */
export const VALKEY_OPCODE = { slotImport: 243 } as const;

// The first byte of a length or a string. Below `LENGTH_14_BITS` it is the length itself.
export const LENGTH_14_BITS = 0x40;
export const LENGTH_32_BITS = 0x80;
export const LENGTH_64_BITS = 0x81;
/** This and the next two stand for a string that is an integer of 1, 2 or 4 bytes. */
export const INTEGER_STRING = 0xc0;
export const COMPRESSED_STRING = 0xc3;
