/** The newest Redis whose core commands are all here. Clients choose features by it, and 8.8 would promise arrays. */
export const REDIS_VERSION = '8.6.2';
