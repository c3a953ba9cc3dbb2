/** The version of Redis whose commands and replies these are. Clients choose features by it. */
export const REDIS_VERSION = '7.0.15';
