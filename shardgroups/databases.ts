// Numbered databases. A key's slot does not depend on its database, so a slot holds keys of all of them.
import { asCounter } from '../raft/codec/codec.js';

/** The most that the option `databases` may say. Each write that needs memory adds up those that are in use. */
export const MAX_DATABASES = 1024;
/** The feature level from which a group has other databases than 0. */
export const DATABASES_LEVEL = 2;
/** What is refused below that level. */
export const OTHER_DATABASE = 'A database other than 0';

/** The first release leaves the number out. */
export const asDatabase = (value: unknown): number => asCounter(value ?? 0, MAX_DATABASES - 1);
