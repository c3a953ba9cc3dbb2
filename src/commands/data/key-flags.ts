// The flags and the key spec that many commands of one key share. A command spreads one into its definition, or spells
// out its own. `COMMAND INFO` shows both, and they must be what Redis gives for that command.

import { keyAt } from '../definition.js';

export const readsKey = { flags: ['readonly'], keys: [keyAt(1, 'RO', 'access')] } as const;
export const readsKeyFast = { flags: ['readonly', 'fast'], keys: [keyAt(1, 'RO', 'access')] } as const;
/** It tells something about the value, such as its length, and none of its content. */
export const measuresKey = { flags: ['readonly', 'fast'], keys: [keyAt(1, 'RO')] } as const;
export const insertsMembers = { flags: ['write', 'denyoom', 'fast'], keys: [keyAt(1, 'RW', 'insert')] } as const;
export const updatesKey = { flags: ['write', 'denyoom'], keys: [keyAt(1, 'RW', 'update')] } as const;
export const updatesKeyFast = { flags: ['write', 'denyoom', 'fast'], keys: [keyAt(1, 'RW', 'update')] } as const;
/** Its reply tells something of the value that it changes. */
export const updatesAndReadsKey = { ...updatesKeyFast, keys: [keyAt(1, 'RW', 'access', 'update')] } as const;
/** It changes what is kept about the value, such as its deadline, and is not refused when memory is full. */
export const marksKey = { flags: ['write', 'fast'], keys: [keyAt(1, 'RW', 'update')] } as const;
/** It replies with what it deletes. */
export const takesFromKey = { flags: ['write', 'fast'], keys: [keyAt(1, 'RW', 'access', 'delete')] } as const;
export const deletesMembers = { flags: ['write'], keys: [keyAt(1, 'RW', 'delete')] } as const;
export const deletesMembersFast = { flags: ['write', 'fast'], keys: [keyAt(1, 'RW', 'delete')] } as const;
