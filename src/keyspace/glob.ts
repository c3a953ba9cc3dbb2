import { lowerCaseByte } from '../protocol/bytes.js';

const STAR = 0x2a;
const ANY = 0x3f;
const OPEN = 0x5b;
const ESCAPE = 0x5c;
const CLOSE = 0x5d;
const NOT = 0x5e;
const DASH = 0x2d;
const MISMATCH = -1;

/**
 * Redis's glob: `*`, `?`, `[a-z]`, `[^a]` and `\`. As there, an empty subject matches only an empty pattern.
 * It takes at most pattern length × subject length steps, since only the latest `*` is ever tried again. `onRetry` is
 * told each time.
 */
export function globMatch(
  pattern: Uint8Array,
  subject: Uint8Array,
  ignoreCase = false,
  start = 0,
  end = subject.length,
  onRetry?: () => void,
): boolean {
  if (start === end) return pattern.length === 0;
  let patternAt = 0;
  let afterStar = MISMATCH;
  let starEnd = start;
  for (let at = start; at < end; ) {
    if (patternAt < pattern.length && pattern[patternAt] === STAR) {
      afterStar = ++patternAt;
      if (afterStar === pattern.length) return true;
      starEnd = at;
      continue;
    }
    patternAt = patternAt < pattern.length ? matchByte(pattern, patternAt, subject[at++]!, ignoreCase) : MISMATCH;
    if (patternAt !== MISMATCH) continue;
    if (afterStar === MISMATCH) return false;
    onRetry?.();
    patternAt = afterStar;
    at = ++starEnd;
  }
  while (patternAt < pattern.length && pattern[patternAt] === STAR) patternAt++;
  return patternAt === pattern.length;
}

/** Returns the position after the pattern's element at `start`, if that element matches the byte. */
function matchByte(pattern: Uint8Array, start: number, byte: number, ignoreCase: boolean): number {
  if (pattern[start] === ANY) return start + 1;
  if (pattern[start] === OPEN) return matchClass(pattern, start + 1, byte, ignoreCase);
  const at = pattern[start] === ESCAPE && start + 1 < pattern.length ? start + 1 : start;
  return fold(pattern[at]!, ignoreCase) === fold(byte, ignoreCase) ? at + 1 : MISMATCH;
}

function matchClass(pattern: Uint8Array, start: number, byte: number, ignoreCase: boolean): number {
  const negated = pattern[start] === NOT;
  const folded = fold(byte, ignoreCase);
  let found = false;
  let at = negated ? start + 1 : start;
  while (at < pattern.length && pattern[at] !== CLOSE) {
    const first = pattern[at]!;
    if (first === ESCAPE && at + 1 < pattern.length) {
      found ||= pattern[at + 1] === byte;
      at += 2;
    } else if (at + 2 < pattern.length && pattern[at + 1] === DASH) {
      const last = pattern[at + 2]!;
      found ||= folded >= fold(Math.min(first, last), ignoreCase) && folded <= fold(Math.max(first, last), ignoreCase);
      at += 3;
    } else {
      found ||= fold(first, ignoreCase) === folded;
      at++;
    }
  }
  return found === negated ? MISMATCH : Math.min(at + 1, pattern.length);
}

function fold(byte: number, ignoreCase: boolean): number {
  return ignoreCase ? lowerCaseByte(byte) : byte;
}
