/** A broken invariant means that this node's state cannot be trusted, so it is checked in production too. */
export function invariant(holds: boolean, claim: string): asserts holds {
  if (!holds) throw new Error(`broken invariant: ${claim}`);
}
