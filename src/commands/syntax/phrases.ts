// The options that commands of several families share.

export const DEADLINE = 'EX seconds:int | PX milliseconds:int | EXAT unix-seconds:time | PXAT unix-milliseconds:time';
export const EXPIRY_CONDITION = '[NX | XX | GT | LT]';
export const SCAN_STEP = 'cursor:int [MATCH pattern] [COUNT count:int]';
export const COUNTED_KEYS = 'numkeys:int key...';
export const LIMIT = '[LIMIT (offset:int count:int)]';
export const FLUSH_MODE = '[ASYNC | SYNC]';
export const SLOT_RANGES = '(start-slot:int end-slot:int)...';
