// What is asked on `sentinel-port`.

import type { SyntaxLines } from './notation.js';

// biome-ignore format: a table
export const sentinelSyntax: SyntaxLines = {
  'sentinel|get-master-addr-by-name sentinel|master sentinel|replicas sentinel|slaves sentinel|sentinels': 'master-name',
  'sentinel|ckquorum sentinel|remove sentinel|failover': 'master-name',
  'sentinel|monitor': 'master-name host port:int quorum:int',
  'sentinel|set': 'master-name (option value)...',
  'sentinel|reset': 'pattern',
  'sentinel|config': '(SET (parameter value)... | GET parameter...)',
  'sentinel|debug': '[parameter value]...',
  'sentinel|simulate-failure': 'mode...',
  'sentinel|info-cache': 'master-name...',
  'sentinel|is-master-down-by-addr': 'host port:int epoch:int run-id',
};
