// The walk at full size, on a real group of three with default settings. It fails at an election or a dead node.
import { Command, Option } from 'commander';
import { allCommands } from '#src/handlers/all-commands.js';
import { Sockets } from '#src/net/socket-link.js';
import { MAX_ARGUMENTS } from '#src/protocol/limits.js';
import { callOnce, findLeader, readFields, Sandbox, waitFor } from '../nodes/processes.js';
import { wholeNumber } from '../runner/whole-number.js';
import { KINDS } from './variants.js';
import { exchange, walk } from './walk.js';

const TIMEOUT_MS = 120_000;
const MAX_SHOWN_CHARACTERS = 60;

const options = new Command('node test/support/large-requests/main.js')
  .description('Sends the largest requests of every command to a group of three, and prints how long each took.')
  .addOption(new Option('--kinds <kind...>', 'the kinds of request').choices(KINDS).default(KINDS))
  .option('--only <pattern>', 'only the commands whose names match this regular expression', '')
  .option('--megabytes <n>', 'the size of a huge argument or member', wholeNumber, 512)
  .option('--members <n>', 'how many members a large value has', wholeNumber, 1_000_000)
  .parse()
  .opts();

const sandbox = new Sandbox();
const network = new Sockets();
const nodes = await sandbox.startGroup(3);
const commands = allCommands.all.filter(({ name }) => new RegExp(options.only).test(name));
const scale = {
  argumentCount: MAX_ARGUMENTS,
  hugeBytes: options.megabytes * 2 ** 20,
  members: options.members,
  address: (await findLeader(nodes)).addr,
  skipsKeywords: true,
};
const infos = () => Promise.all(nodes.map((node) => readFields(node, ['INFO', 'raft'], { timeoutMs: TIMEOUT_MS })));
let [{ raft_current_term: term }] = await infos();

/** Resolves once every node has replayed all, to whether there was an election. */
async function settle() {
  const isLevel = async () => new Set((await infos()).map((info) => info.raft_last_applied_index)).size === 1;
  await waitFor(isLevel, { timeoutMs: TIMEOUT_MS });
  const leader = await findLeader(nodes);
  await callOnce(leader, ['DBSIZE'], { timeoutMs: TIMEOUT_MS });
  const before = term;
  term = (await leader.info('raft')).raft_current_term;
  scale.address = leader.addr;
  return term !== before;
}

try {
  for (const kind of options.kinds) {
    await walk(network, commands, kind, scale, async (title, request) => {
      const startMs = performance.now();
      const { head } = await exchange(network, scale.address, [request]);
      const took = `${Math.round(performance.now() - startMs)} ms`.padStart(9);
      console.log(`${took}  ${kind}: ${title}  ${JSON.stringify(head.slice(0, MAX_SHOWN_CHARACTERS))}`);
      if (!(await settle())) return;
      console.log('           ELECTION');
      process.exitCode = 1;
    });
  }
} catch (error) {
  process.exitCode = 1;
  console.log(error);
} finally {
  if (process.exitCode) for (const node of nodes) console.log(node.readLog());
  await sandbox.close();
}
