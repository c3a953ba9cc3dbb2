// `SENTINEL`, and the question that Sentinels put to other nodes. The rows are in every port's table, since users' rules
// name them, but only `sentinel-port` answers.
import { pack } from '../../../raft/codec/codec.js';
import { voterIds } from '../../../raft/core/membership.js';
import { type NodeCall, type NodeCommand, nodeFamily, rendered } from '../../dispatch/command.js';
import { FIRST_PEER_ARGUMENT as FIRST } from '../../net/credentials.js';
import { CommandError } from '../../protocol/errors.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import type { Sentinel } from '../../sentinel/sentinel.js';
import type { Instance } from '../../sentinel/view.js';
import { ADMINISTRATION } from '../administration.js';
import { type Circumstances, describeMaster, describeReplica, describeSentinel } from './descriptions.js';

type Parts = { sentinel: Sentinel };
type Call = NodeCall<Parts>;

const NO_MASTER = 'MASTERDOWN This Sentinel has no working node in its reach; ask another';

function isOurMaster({ argv, node }: Call): boolean {
  const name = node.env.settings.sentinelMasterName;
  return argv.length(2) === name.length && argv.text(2) === name;
}

function requireOurMaster(call: Call): void {
  if (!isOurMaster(call)) throw new CommandError('ERR No such master with that name');
}

function circumstances({ node: { env }, parts }: Call): Circumstances {
  const { electionTimeoutMs } = env.settings;
  return { master: parts.sentinel.master, nowMs: env.clock.monotonicMs(), electionTimeoutMs };
}

/** In a failover the reply waits for the new master, for an election timeout at most. Some clients ask only once. */
function answerOnceSettled(call: Call, write: (reply: ReplyWriter, master: Instance | undefined) => void): void {
  const { sentinel } = call.parts;
  const { turns, settings } = call.node.env;
  const { protocol } = call.client;
  const answer = (reply: ReplyWriter): void => {
    reply.protocol = protocol;
    if (!sentinel.master) sentinel.noteUnanswered();
    write(reply, sentinel.master);
  };
  if (!sentinel.isSettling) answer(call.reply);
  else call.later(turns.waitFor(() => !sentinel.isSettling, settings.electionTimeoutMs).then(() => rendered(answer)));
}

function masterFields(call: Call, master: Instance): Record<string, string> {
  const { view, nomination } = call.parts.sentinel;
  const membership = call.node.lifecycle.replica?.core.log.membership;
  return describeMaster(master, circumstances(call), {
    epoch: nomination.epoch,
    replicas: view.replicas.length,
    sentinels: view.sentinels.length,
    quorum: Math.floor((membership ? voterIds(membership).length : 0) / 2) + 1,
  });
}

function masterAddress(call: Call): void {
  if (!isOurMaster(call)) call.reply.nilArray();
  else answerOnceSettled(call, (reply, at) => (at ? reply.value([at.host, `${at.port}`]) : reply.nilArray()));
}

/** Where Redis would flag the master as down, node-redis would ask the same Sentinel for ever, and Lettuce would connect. */
function master(call: Call): void {
  requireOurMaster(call);
  answerOnceSettled(call, (reply, at) => (at ? reply.value(masterFields(call, at)) : reply.error(NO_MASTER)));
}

/** redis-py does not turn to the next Sentinel after an error, but does after an empty list. */
function masters(call: Call): void {
  answerOnceSettled(call, (reply, at) => reply.value(at ? [masterFields(call, at)] : []));
}

function listing(kind: 'replicas' | 'sentinels', describe: typeof describeReplica): (call: Call) => void {
  return (call) => {
    requireOurMaster(call);
    const around = circumstances(call);
    call.reply.value(call.parts.sentinel.view[kind].map((each) => describe(each, around)));
  };
}

function checkQuorum(call: Call): void {
  requireOurMaster(call);
  const { view, isInTouch } = call.parts.sentinel;
  const usable = `${1 + view.sentinels.filter(({ isDown }) => !isDown).length} usable Sentinels.`;
  if (!isInTouch)
    throw new CommandError(`NOQUORUM ${usable} Shardgroups with half of the slots must have a majority in reach`);
  call.reply.simple(`OK ${usable} Quorum and failover authorization can be reached`);
}

const replicas = listing('replicas', describeReplica);

/** Unlike Redis's, they are not `admin`: the users are the cluster's, and every application must find its master. */
// biome-ignore format: a table reads best with one command a row
const questions = nodeFamily<Parts>(
  { group: 'sentinel', flags: ['noscript', 'loading', 'stale'], categories: ['connection'], traits: ['describes-node'] }, [
  { name: 'sentinel|get-master-addr-by-name', arity: 3, run: masterAddress, summary: 'Gives the standalone port that is named as the master.' },
  { name: 'sentinel|master', arity: 3, run: master, summary: 'Describes the master.' },
  { name: 'sentinel|masters', arity: 2, run: masters, summary: 'Describes the master, as a list.' },
  { name: 'sentinel|replicas', arity: 3, run: replicas, summary: 'Describes the other nodes that have a standalone port.' },
  { name: 'sentinel|slaves', arity: 3, run: replicas, summary: 'The older name of SENTINEL REPLICAS.' },
  { name: 'sentinel|sentinels', arity: 3, run: listing('sentinels', describeSentinel), summary: 'Describes the other Sentinels.' },
  { name: 'sentinel|ckquorum', arity: 3, run: checkQuorum, summary: 'Checks that this Sentinel could name another master.' },
  { name: 'sentinel|myid', arity: 2, run: ({ parts, reply }) => reply.bulkText(parts.sentinel.id), summary: "Gives this node's cluster id." },
  { name: 'sentinel|pending-scripts', arity: 2, run: ({ reply }) => reply.array(0), summary: 'Gives an empty list, since no script is run on an event.' },
]);

const ON_CLUSTER_PORT = 'on the cluster port';

/** By subcommand: its arity in Redis, and what to do instead. */
// biome-ignore format: a table reads best with one command a row
const REFUSED: Record<string, readonly [number, string]> = {
  'monitor': [6, 'a Sentinel here watches its own cluster, under the name in sentinel-master-name'],
  'remove': [3, 'to stop naming this cluster, restart the node without sentinel-port'],
  'set': [-5, `failures are found by raft.election-timeout, which CONFIG SET changes ${ON_CLUSTER_PORT}`],
  'reset': [3, `the nodes are those of the cluster; remove one with 'shardraft cluster remove-node'`],
  'failover': [3, `stop the named node to move its clients, or move only leadership with CLUSTER FAILOVER ${ON_CLUSTER_PORT}`],
  'config': [-4, `use CONFIG GET and CONFIG SET ${ON_CLUSTER_PORT}`],
  'flushconfig': [2, `use CONFIG REWRITE ${ON_CLUSTER_PORT}`],
  'debug': [-2, `use CONFIG GET raft.* ${ON_CLUSTER_PORT}`],
  'simulate-failure': [-3, 'stop or kill a node instead'],
  'info-cache': [-3, 'send INFO to each node'],
  'is-master-down-by-addr': [6, "Redis's own Sentinels take no part here; stop them"],
};

const refusals = nodeFamily<Parts>(
  { group: 'sentinel', flags: ['admin', 'noscript', 'loading', 'stale'] },
  Object.entries(REFUSED).map(([word, [arity, advice]]) => ({
    name: `sentinel|${word}`,
    arity,
    summary: `Is refused: ${advice}.`,
    run() {
      throw new CommandError(`ERR SENTINEL ${word.toUpperCase()} is not supported: ${advice}`);
    },
  })),
);

function onlyOnItsPort(command: NodeCommand<Parts>): NodeCommand<Parts> {
  const run = (call: Call): void => {
    if (call.client.portKind !== 'sentinel') throw new CommandError('ERR SENTINEL is answered only on sentinel-port');
    command.run(call);
  };
  return { ...command, run };
}

export const sentinelCommands: readonly NodeCommand<Parts>[] = [
  ...[...questions, ...refusals].map(onlyOnItsPort),
  {
    ...ADMINISTRATION,
    kind: 'node',
    forPeers: true,
    name: 'raft.sentinel',
    arity: FIRST + 1,
    summary: "Between nodes: gives this node's further ports, its health, and the master that it names.",
    run: ({ argv, parts, reply }) => reply.bulk(pack(parts.sentinel.answer(argv.excerpt(FIRST)))),
  },
];
