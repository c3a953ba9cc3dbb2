// Derives the largest requests of a command from its shapes.
import { SHAPES } from './shapes.js';
import { keyOf, TYPES } from './values.js';

/**
 * - `arguments`: as many as a request may have.
 * - `bytes`: one argument is huge, each in turn.
 * - `members`: the request is short, and its values have many members.
 * - `member`: the same, and each value has one huge member.
 */
export const KINDS = ['arguments', 'bytes', 'members', 'member'];

/** A list of words and of groups, which are lists of words. */
function parse(shape) {
  const parts = shape.match(/\([^)]*\)|\S+/g) ?? [];
  return parts.map((part) => (part.startsWith('(') ? part.slice(1, -1).split(' ') : part));
}

function spell(word, repeats, { members, address }) {
  const [host, port] = address.split(':');
  const fixed = { '%': repeats, '#': members, '-#': -members, "''": '', '@': address };
  const text = `${{ ...fixed, '@host': host, '@port': port }[word] ?? word.replace(/^~(?=\$?$)/, '*1?')}`;
  const spelled = text.startsWith(':') ? keyOf(text.slice(1)) : text;
  return spelled.includes('$') ? spelled.split('$') : spelled;
}

function expand(parts, repeats, scale) {
  const args = [];
  for (const part of parts) {
    const words = [part].flat().map((word) => spell(word, repeats, scale));
    for (let repeat = 1; repeat <= (Array.isArray(part) ? repeats : 1); repeat++)
      for (const word of words) args.push(Array.isArray(word) ? word.join(repeat) : word);
  }
  return args;
}

function longest(parts, room, scale) {
  const groupWords = parts.filter(Array.isArray).flat().length;
  const singleWords = parts.flat().length - groupWords;
  if (groupWords > 0) return expand(parts, Math.floor((room - singleWords) / groupWords), scale);
  const args = expand(parts, 1, scale);
  return args.concat(Array(room - args.length).fill(args.at(-1) ?? 'word'));
}

/** What a command would read furthest before it gave up: digits for a number, and a key of the same slot. */
function hugeLike(word, { hugeBytes }) {
  if (/^~\$?$/.test(word)) return Buffer.alloc(hugeBytes, '*a');
  const bytes = Buffer.alloc(hugeBytes, /^-?[\d#%$]/.test(word) ? '1' : 'a');
  if (/^[:[]/.test(word)) bytes.write(word.startsWith(':') ? keyOf('') : '[');
  return bytes;
}

export function shapesOf({ name, arity }) {
  const takesNothing = arity === name.split('|').length;
  const shapes = SHAPES.get(name) ?? (takesNothing ? [''] : []);
  if (shapes.length === 0) throw new Error(`${name} has no shape in test/support/large-requests/shapes.js`);
  return shapes.flatMap((shape) =>
    shape.includes(':any') ? TYPES.map((type) => shape.replace(':any', `:${type}`)) : shape,
  );
}

/** The shortest request of a shape. */
export function shortest({ name }, shape, scale) {
  return [...name.split('|'), ...expand(parse(shape), 1, scale)];
}

/**
 * Each variant has a `title`, the `types` of the values that it names, and `make()` for its words. `scale` has
 * `argumentCount`, `hugeBytes`, `members` and `address`, and `skipsKeywords` if no keyword is to be made huge.
 */
export function* variantsOf(command, kind, scale) {
  const names = command.name.split('|');
  for (const [place, shape] of shapesOf(command).entries()) {
    const parts = parse(shape);
    const words = parts.flat();
    const types = TYPES.filter((type) => words.includes(`:${type}`));
    const title = `${command.name} ${shape}`;
    if (kind === 'arguments' && command.arity < 0 && (place === 0 || parts.some(Array.isArray))) {
      yield { title, types, make: () => names.concat(longest(parts, scale.argumentCount - names.length, scale)) };
    } else if (
      kind === 'bytes' &&
      (place === 0 || types.length === 0 || !`${SHAPES.get(command.name)}`.includes(':any'))
    ) {
      for (const [at, word] of words.entries()) {
        if (word.startsWith('@') || (scale.skipsKeywords && /^[A-Z-]+$/.test(word))) continue;
        const make = () => shortest(command, shape, scale).with(names.length + at, hugeLike(word, scale));
        yield { title: `${title}, with argument ${at + 1} huge`, types, make };
      }
    } else if (kind.startsWith('member') && types.some((type) => kind === 'members' || type !== 'string')) {
      yield { title, types, make: () => shortest(command, shape, scale) };
    }
  }
}
