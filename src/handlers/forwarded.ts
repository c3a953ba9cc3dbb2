// Administrative commands that a client may send to any node. A follower checks the arguments and passes the request
// to its leader.
import type { NodeCall, NodeCommand } from '../dispatch/command.js';
import type { Argv } from '../protocol/argv.js';
import { runOnLeader } from '../replication/forwarding.js';

export type Plan = NonNullable<NodeCommand['plan']>;

/** Carries out the request `argv` on the leader, wherever that is. */
export function runForwarded(call: NodeCall, plan: Plan, argv: Argv): void {
  const { node, later } = call;
  const action = plan(argv, node);
  const group = node.lifecycle.requireGroup();
  const args = Array.from({ length: argv.count }, (_, i) => Buffer.from(argv.bytes(i)));
  const run = () => runOnLeader(group.replica, args, () => action(group), node.env);
  later(call.confirmRight()?.then(run) ?? run());
}

/** The parts of a definition for a command that any node of the group takes, and the leader carries out. */
export function forwarded(plan: Plan): Pick<NodeCommand, 'plan' | 'run'> {
  return { plan, run: (call) => runForwarded(call, plan, call.argv) };
}
