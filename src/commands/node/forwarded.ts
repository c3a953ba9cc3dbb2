import type { Argv } from '../../protocol/argv.js';
import { runOnLeader } from '../../replication/forwarding.js';
import type { NodeCall, NodeCommand } from './call.js';

type Plan = NonNullable<NodeCommand['plan']>;

/** Carries out the request `argv` on the leader, wherever that is. */
export function runForwarded({ node, later }: NodeCall, plan: Plan, argv: Argv): void {
  const action = plan(argv, node);
  const member = node.enrolment.requireMember();
  const args = Array.from({ length: argv.count }, (_, i) => Buffer.from(argv.bytes(i)));
  later(runOnLeader(member, args, () => action(member), node.env));
}

/** The parts of a definition for a command that any member takes, and the leader carries out. */
export function forwarded(plan: Plan): Pick<NodeCommand, 'plan' | 'run'> {
  return { plan, run: (call) => runForwarded(call, plan, call.argv) };
}
