import type { Int64 } from '../protocol/int64.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';

/** Undefined is nil, and a function writes its own reply. */
export type FieldMap = Readonly<Record<string, string | Int64 | undefined | (() => void)>>;

export function writeFieldMap(reply: ReplyWriter, fields: FieldMap): void {
  const pairs = Object.entries(fields);
  reply.map(pairs.length);
  for (const [name, value] of pairs) {
    reply.bulkText(name);
    if (value === undefined) reply.nil();
    else if (typeof value === 'function') value();
    else if (typeof value === 'string') reply.bulkText(value);
    else reply.integer(value);
  }
}
