import { resolve } from 'node:path';
import { loadConfig } from '../../config/load.js';
import { forceNewGroup } from '../node/recover.js';
import { createLogger } from './logger.js';

const warningFor = (dir: string) => `WARNING: THIS CAN LOSE ACKNOWLEDGED WRITES.

It makes the stopped node in ${dir} the only member of its group.
Use it only when a majority of the group is gone for good.

  - Writes that this node had not received are lost, even if they were acknowledged.
  - Every other old member must be stopped, wiped and joined again. Old members that
    come back with their data could serve the same slots as a second group.
  - If the cluster has other groups, name a node of one with --meet. This node's log may
    end before they were linked, and it could then serve slots that they hold.
`;

export async function recoverCommand(
  args: readonly string[],
  acceptsDataLoss: boolean,
  contact?: string,
): Promise<void> {
  const { config, warnings } = loadConfig(args);
  console.error(warningFor(resolve(config.values.dir)));
  if (!acceptsDataLoss) throw new Error('nothing was changed; add --accept-data-loss to go ahead');
  const logger = createLogger(config);
  for (const warning of warnings) logger.warn(warning);
  console.log(await forceNewGroup(config, logger, contact));
}
