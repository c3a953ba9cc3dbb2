/*
 * Where we answer otherwise than Redis 8.8 on purpose, mostly because the first release did. The comparing tests
 * tolerate these differences and no others, and the reference pages list each with its reason.
 */
import { parseReply } from '../nodes/data-node.js';

const bulk = (text) => `$${text.length}\r\n${text}\r\n`;

const DENIED_IN_SCRIPT = "-ERR The user executing the script can't";

/** Each is Redis's text and ours. */
const WORDINGS = [
  [/^(-ERR unknown command '[^']*')(?=\r$)/gm, '$1, with args beginning with: '],
  [/^(-NOAUTH HELLO must be called .* the HELLO) <proto>/gm, '$1'],
  [/^-ERR Invalid log level/gm, '-ERR Invalid debug level'],
  [
    /^-ERR ACL failure in script: User \S+ .* command(?= script|\r)/gm,
    `${DENIED_IN_SCRIPT} run this command or subcommand`,
  ],
  [
    /^-ERR ACL failure in script: No permissions to access a key/gm,
    `${DENIED_IN_SCRIPT} access at least one of the keys mentioned in the command arguments`,
  ],
  [
    /^-ERR ACL failure in script: No permissions to access a channel/gm,
    `${DENIED_IN_SCRIPT} publish to the channel mentioned in the command`,
  ],
  [/NOPERM User \S+ has/g, 'NOPERM this user has'],
  [
    /NOPERM No permissions to access a (\w+)/g,
    'NOPERM this user has no permissions to access one of the $1s used as arguments',
  ],
  [/\$\d+\r\nUser \S+ (has no permissions .*)\r\n/g, (_, rest) => bulk(`This user ${rest}`)],
  // Every payload is checked, so users have no flag for it.
  [/\$\d+\r\n(user \S+ .*) sanitize-payload(.*)\r\n/g, (_, before, after) => bulk(before + after)],
  [
    /([*~])(\d)\r\n((?:\$\d\r\n\w+\r\n)+)\$16\r\nsanitize-payload\r\n/g,
    (_, type, count, flags) => `${type}${count - 1}\r\n${flags}`,
  ],
  // Redis has this module built in.
  [/(modules\r\n)\*1\r\n[*%]\d\r\n\$4\r\nname\r\n\$9\r\nvectorset\r\n.*?args\r\n\*0\r\n/gs, '$1*0\r\n'],
  // The class of arrays is not taken.
  [/(Invalid event class character\. Use 'Ag\$lshzxeKEtmdnoc)a(?=STIV)/g, '$1'],
];

/** Any replies of Redis, in our words. */
export function inOurWords(text) {
  return WORDINGS.reduce((sofar, [theirs, ours]) => sofar.replace(theirs, ours), text);
}

/** We print 17 decimals, and Redis the fewest digits that give the same double. */
function hasSameCoordinates(ours, theirs) {
  if (ours.type !== theirs.type) return false;
  if (Array.isArray(ours.value) && Array.isArray(theirs.value)) {
    const { length } = theirs.value;
    return ours.value.length === length && ours.value.every((each, i) => hasSameCoordinates(each, theirs.value[i]));
  }
  const isCoordinate = /^-?\d+\.\d{5,}$/.test(ours.value) || ours.type === ',';
  return ours.value === theirs.value || (isCoordinate && Math.abs(ours.value - theirs.value) <= 1e-17);
}

/** A script's number reaches a command with 17 digits here, and in Redis with the fewest. Integers are alike in both. */
function isSameNumber(ours, theirs) {
  const [a, b] = [ours, theirs].map((reply) => Number(parseReply(reply).value));
  return a === b && (!Number.isInteger(a) || Math.abs(a) > 2 ** 62 || Object.is(a, -0));
}

function isTolerated([name, first], ours, theirs) {
  if (name === 'OBJECT') return ours === bulk('quicklist') && theirs === bulk('listpack');
  if (/^GEO(POS|RADIUS|SEARCH)/i.test(name)) return hasSameCoordinates(parseReply(ours), parseReply(theirs));
  return name === 'EVAL' && /^return redis\.call\('echo', /.test(first) && isSameNumber(ours, theirs);
}

/** Redis's reply to the request, or ours where the two differ as they are known to. */
export function withKnownDifferences(args, ours, theirs) {
  if (theirs.startsWith('-')) return inOurWords(theirs);
  return isTolerated(args, ours, theirs) ? ours : theirs;
}

/** With this option Redis names the encoding of a set as we do. */
export const SET_ENCODING_OPTION = ['set-max-listpack-entries', 0];

/** Redis refuses the lowest integer in `LPOS` and `LREM`. */
export const isComparableCount = (count) => count !== '-9223372036854775808';

/** Redis's `LSET` cuts an index to 32 bits, and writes there. */
export const isComparableIndex = (index) => !(Math.abs(index) >= 2 ** 31);

/** Redis's `SORT` takes no hexadecimal number, none after a space, and no empty string. */
export const isComparableWeight = (text) => !/^( |0x|$)/.test(text);

/** We store a string whose deadline has passed, and expire it. Redis does neither, which shows in events and `WATCH`. */
export const setsOverdueString = ([name, ...args]) =>
  name === 'SET' && args.some((arg, i) => /XAT$/.test(arg) && args[i + 1] === '1');

/** Each is a command and a category that only Redis has it in. */
export const CATEGORIES_OF_REDIS_ONLY = ['wait,blocking', 'waitaof,blocking'];
