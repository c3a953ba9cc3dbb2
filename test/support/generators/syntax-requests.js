// Makes the requests that a command's line of syntax allows.
import { argumentsOf } from '#src/commands/syntax/lookup.js';

/** For the arguments of these names, which take only certain words. */
const SAMPLES = { metric: 'key-count', type: 'string' };

/** Every way to choose one element from each list, joined. */
const product = (lists) => lists.reduce((heads, list) => heads.flatMap((a) => list.map((b) => [...a, ...b])), [[]]);

function waysToWrite(argument, repeats) {
  const { name, type, token, parts, keySpecIndex } = argument;
  const inner = parts?.map((part) => waysToWrite(part, repeats));
  const value =
    type === 'key'
      ? { text: 'key', keySpecIndex }
      : { text: SAMPLES[name] ?? `${repeats}`, isString: type === 'string' };
  const bodies = { 'pure-token': () => [[]], oneof: () => inner.flat(), block: () => product(inner) }[type]?.() ?? [
    [value],
  ];
  const lead = token === undefined ? [] : [{ text: token, isToken: true }];
  const ways = bodies.map((body) => {
    const again = argument.repeatsToken ? [...lead, ...body] : body;
    return [
      ...lead,
      ...body,
      ...Array(argument.repeats ? repeats - 1 : 0)
        .fill(again)
        .flat(),
    ];
  });
  return argument.isOptional ? [[], ...ways] : ways;
}

/**
 * Each request is a list of `{ text, isToken, isString, keySpecIndex }`, with the command's name first. What may repeat comes
 * `repeats` times, and each value without a sample, but for keys, is that number, so that a `numkeys` is right.
 */
export function requestsAllowedFor(name, repeats) {
  const head = name.split('|').map((text) => ({ text }));
  return product([[head], ...(argumentsOf(name) ?? []).map((argument) => waysToWrite(argument, repeats))]);
}
