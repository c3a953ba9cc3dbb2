// What may differ between Redis's reply to a request about a stream and ours.
import { parseReply } from '../nodes/data-node.js';

const HOUR_MS = 3_600_000;
const TIME_FIELDS = ['idle', 'inactive', 'seen-time', 'active-time'];

/** An idle time or a recent Unix time becomes a number of hours. -1 stands for none, and stays. */
function inHours({ type, value }) {
  const ms = Number(value);
  return { type, value: ms === -1 ? value : `${Math.round((ms > 1e12 ? ms - Date.now() : ms) / HOUR_MS) + 0} h` };
}

/** Takes the clock, the layout of pages and the `skipped` ones out of the fields of `XINFO`. */
function withoutLocalFields(reply, skipped, name) {
  if (name?.startsWith('radix-tree') || skipped.includes(name)) return reply.type;
  if (TIME_FIELDS.includes(name)) return inHours(reply);
  if (!Array.isArray(reply.value)) return [reply.type, reply.value];
  const elements = reply.value.map((element, i, all) => {
    if (name === 'pending')
      return withoutLocalFields({ ...element, value: element.value.with(-2, inHours(element.value.at(-2))) }, skipped);
    return withoutLocalFields(element, skipped, i % 2 && all[i - 1].type === '$' ? all[i - 1].value : undefined);
  });
  return [reply.type, elements];
}

/** Entries that were delivered in one millisecond are claimed here by their ids, so a list of them has no sure order. */
function withoutIdleTimes({ type, value }, isOrdered) {
  if (!Array.isArray(value)) return [type, value];
  if (value.length === 4 && value[2].type === ':')
    return withoutIdleTimes({ type, value: [...value.with(2, inHours(value[2])), { type: 'claimed' }] });
  const elements = value.map((element) => withoutIdleTimes(element, isOrdered));
  const isClaimList = value[0]?.value?.[2]?.type === ':';
  return [type, isClaimList && !isOrdered ? elements.map((element) => JSON.stringify(element)).sort() : elements];
}

/** For `ms-*` after the highest sequence number, Redis picks one of these by an `errno` that it has not set. */
const ID_TOO_LOW = /^-ERR (Elements are too large|The ID specified in XADD is equal or smaller)/;

export function comparableStream([name, ...args], text, skippedFields = []) {
  if (args.some((arg) => arg.endsWith('-*')) && ID_TOO_LOW.test(text)) return 'the id is too low';
  if (text.startsWith('-')) return text;
  if (name === 'XINFO') return withoutLocalFields(parseReply(text), skippedFields);
  if (name === 'XREADGROUP' && args.includes('CLAIM'))
    return withoutIdleTimes(parseReply(text), args.includes('COUNT'));
  return name === 'XPENDING' && args.length > 2 ? withoutLocalFields(parseReply(text), [], 'pending') : text;
}
