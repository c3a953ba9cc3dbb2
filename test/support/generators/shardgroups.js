export const claim = (start, end, epoch = 0) => ({ start, end, epoch });

/** The record of a group whose id repeats the hex digit `digit`. */
export function group(digit, claims, { term = 1, revision = 1, port = 5000 } = {}) {
  const nodes = [{ clusterId: digit.repeat(40), address: `127.0.0.1:${port}` }];
  return { id: digit.repeat(32), term, revision, nodes, claims };
}
