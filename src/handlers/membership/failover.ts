// `FAILOVER`, Redis's command for a master that steps down. It is a leadership transfer.
import { NO_NODE } from '../../../raft/core/membership.js';
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { hostAndPortAt } from '../arguments.js';
import { runForwarded } from '../forwarded.js';
import { planTransfer } from './raft.js';

/** Gives the address after `TO`, if there is one. */
function readOptions({ argv, node }: NodeCall): string | undefined {
  const { electionTimeoutMs } = node.env.settings;
  let address: string | undefined;
  let timeoutMs: number | undefined;
  for (let at = 1; at < argv.count; at++) {
    if (argv.is(at, 'to') && at + 2 < argv.count && address === undefined) {
      address = hostAndPortAt(argv, at + 1);
      at += 2;
    } else if (argv.is(at, 'timeout') && at + 1 < argv.count && timeoutMs === undefined) {
      timeoutMs = argv.integer(++at);
      if (timeoutMs <= 0) throw new CommandError('ERR FAILOVER timeout must be greater than 0');
    } else if (argv.is(at, 'force')) {
      throw new CommandError('ERR FORCE could lose acknowledged writes, and only a node that has them all can lead');
    } else throw new CommandError(SYNTAX_ERROR);
  }
  if (timeoutMs !== undefined && timeoutMs < electionTimeoutMs)
    throw new CommandError(`ERR FAILOVER waits for election-timeout (${electionTimeoutMs} ms); TIMEOUT cannot be less`);
  return address;
}

function failover(call: NodeCall): void {
  const { argv, node } = call;
  const { leader, log, id } = node.lifecycle.requireReplica().core;
  if (argv.count === 2 && argv.is(1, 'abort')) {
    if (!leader || leader.transferTarget === NO_NODE) throw new CommandError('ERR No failover in progress.');
    throw new CommandError('ERR A failover cannot be aborted, and ends by itself within election-timeout');
  }
  const address = readOptions(call);
  if (!leader) throw new CommandError('ERR FAILOVER is not valid when server is a replica.');
  const followers = log.membership.members.filter((member) => member.id !== id);
  if (followers.length === 0) throw new CommandError('ERR FAILOVER requires connected replicas.');
  const target = followers.find((member) => member.address === address);
  if (address !== undefined && !target) throw new CommandError('ERR FAILOVER target HOST and PORT is not a replica.');
  runForwarded(call, planTransfer, Argv.of(['RAFT.TRANSFER_LEADER', ...(target ? [`${target.id}`] : [])]));
}

export const failoverCommands = nodeFamily({ group: 'server', flags: ['admin', 'noscript', 'stale', 'no_multi'] }, [
  {
    name: 'failover',
    arity: -1,
    summary: 'On a leader: hands leadership to a follower, and answers once that leads.',
    run: failover,
  },
]);
