import type { SyntaxLines } from './notation.js';
import { SCAN_STEP, SLOT_RANGES } from './phrases.js';

const GROUP =
  'group-id range-count:int node-count:int [start-slot:int end-slot:int range-type:int migration-key:int]... (cluster-id address)...';
/** How each request from another node starts. */
const PEER = 'wire-version:int credentials';
/** The same, for one group or for any. */
const TO_GROUP = `${PEER} (group-id | *)`;

// biome-ignore format: a table
export const raftSyntax: SyntaxLines = {
  'raft.cluster|init': '[group-id]',
  'raft.cluster|join': 'address...',
  'raft.node|add': 'node-id:int address',
  'raft.node|remove': 'node-id:int',
  'raft.node|voting': 'node-id:int (YES | NO)',
  'raft.transfer_leader': '[node-id:int]',
  'raft.debug|compact': '[async:int]',
  'raft.shardgroup|link': 'address',
  'raft.shardgroup|add': GROUP,
  'raft.shardgroup|replace': `group-count:int (${GROUP})...`,
  'raft.shardgroup|writeoff': 'group-id ACCEPT-DATA-LOSS',
  'raft.export|start': `name target-group-id ${SLOT_RANGES}`,
  'raft.export|cancel': 'name',

  // No row names these keys, since the commands are not routed by them.
  'raft.scan': 'cursor:int slots',
  'raft.import': 'term:int migration-key:int (key:string payload)...',
  'raft.stray|dump': 'key:string',
  'raft.stray|delete': SLOT_RANGES,
  'raft.load|begin raft.load|drop': 'name',
  'raft.load|keys': 'chunk',
  'raft.load|part': 'name part:int chunk',

  'raft.hello raft.login raft.group': PEER,
  'raft.report': TO_GROUP,
  'raft.termend': `${TO_GROUP} term:int`,
  'raft.sentinel': `${PEER} changed-node-id`,
  'raft.peer': `${PEER} group-id from-node-id:int to-node-id:int (CONTROL | BULK) address`,
  'raft.join': `${PEER} node-id:int address join-token votes:int`,
  'raft.probe': `${TO_GROUP} message`,
  'raft.publish': `${TO_GROUP} sharded:int channel message`,
  'raft.messages': `${TO_GROUP} from-group-id now-ms:int chunk...`,
  'raft.census': `${PEER} to-cluster-id from-cluster-id address run-id`,
  'raft.move': `${TO_GROUP} message [chunk...]`,
  'raft.asked': `${TO_GROUP} asking-group-id (database:int key:string)...`,
  'raft.forward': `${TO_GROUP} command [argument...]`,
  'raft.proxy': `${PEER} (SHARED | LEASED)`,
  'raft.proxy.batch': 'sequence:int last-sequence:int protocol:int waited-ms:int (CLUSTER | PASSWORD | ACCEPTED | USER) username [evidence [database:int [(TOUCH | NO-TOUCH) [STANDALONE]]]]',
  'raft.proxy.track': '[link-id tracker-id:int [READS] [NOLOOP] [EARLY]]',
  'raft.track': `${PEER} link-id question`,
  'raft.proxy.lastids': 'key...',
  'raft.proxy.login': 'group-id',
  'raft.proxy.outcomes': 'group-id session:int seen-through:int',
  'raft.proxy.seen': 'seen-through:int number:int [LAST]',
  'raft.proxy.scan': `${SCAN_STEP} [TYPE type]`,
};
