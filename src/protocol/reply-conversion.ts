import { CommandError } from './errors.js';
import type { ReplyWriter } from './reply-writer.js';

const LINE_END = '\r\n';
const FORMAT_BYTES = 'txt:'.length;

/**
 * Writes a reply that was made in the other protocol in that of `reply`. Each value gets the nearest type, and the
 * nesting stays, since RESP2 does not say which of its arrays were maps or pairs, nor which strings were numbers.
 */
export function writeInProtocol(reply: ReplyWriter, bytes: Buffer): void {
  for (let at = 0; at < bytes.length; ) {
    const start = at;
    const lineEnd = bytes.indexOf(LINE_END, at);
    if (lineEnd < 0) throw new CommandError('ERR The kept reply is malformed');
    const type = String.fromCharCode(bytes[at]!);
    const text = bytes.toString('latin1', at + 1, lineEnd);
    const count = Number(text);
    at = lineEnd + LINE_END.length;
    if (type === '_' || (type === '$' && count < 0)) reply.nil();
    else if (type === '*' && count < 0) reply.nilArray();
    else if (type === '$' || type === '=') {
      reply.bulk(bytes.subarray(type === '=' ? at + FORMAT_BYTES : at, at + count));
      at += Math.max(0, count) + LINE_END.length;
    } else if (type === '%') reply.map(count);
    else if (type === '~') reply.set(count);
    else if (type === ',') reply.doubleText(text);
    else if (type === '(') reply.bigNumber(text);
    else if (type === '#') reply.boolean(text === 't');
    else reply.raw(bytes.subarray(start, at));
  }
}
