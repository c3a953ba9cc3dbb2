import type { Call } from '../call.js';

/** Less work than this is no stall, and must not add up to one over many commands. */
const MIN_EXPECTED_STEPS = 64;

/** `Call.expectWork` for commands that mostly handle a member or two. */
export function expectSteps(call: Call, steps: number): void {
  if (steps >= MIN_EXPECTED_STEPS) call.expectWork(steps);
}
