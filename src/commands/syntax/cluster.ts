import type { SyntaxLines } from './notation.js';
import { SLOT_RANGES } from './phrases.js';

const SLOT_STATE = '(IMPORTING source-id | MIGRATING target-id | NODE owner-id | STABLE)';

// biome-ignore format: a table
export const clusterSyntax: SyntaxLines = {
  'cluster|keyslot': 'key:string',
  'cluster|countkeysinslot': 'slot:int',
  'cluster|getkeysinslot': 'slot:int count:int',
  'cluster|slot-stats': '(SLOTSRANGE (start-slot:int end-slot:int) | ORDERBY (metric [LIMIT limit:int] [ASC | DESC]))',
  'clusterscan': 'cursor [MATCH pattern] [COUNT count:int] [TYPE type] [SLOT slot:int]',

  'cluster|meet': 'host port:int [bus-port:int]',
  'cluster|replicas cluster|slaves cluster|replicate cluster|forget cluster|count-failure-reports': 'node-id',
  'cluster|failover': '[FORCE]',
  'cluster|reset': '[HARD | SOFT]',
  'cluster|set-config-epoch': 'epoch:int',

  'cluster|addslots cluster|delslots': 'slot:int...',
  'cluster|addslotsrange cluster|delslotsrange': SLOT_RANGES,
  'cluster|setslot': `slot:int ${SLOT_STATE}`,
  'cluster|setslotsrange': `${SLOT_STATE} ${SLOT_RANGES}`,
  'cluster|migrateslots': `((SLOTSRANGE) ${SLOT_RANGES} (NODE) node-id)...`,
  'cluster|migration': `(IMPORT ${SLOT_RANGES} | CANCEL (ID task-id | ALL) | STATUS (ID task-id | ALL))`,
  'cluster|syncslots': 'subcommand [argument...]',
  'trimslots': `RANGES (range-count:int ${SLOT_RANGES})`,
};
