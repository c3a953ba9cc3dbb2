// Real nodes with a standalone port and a Sentinel's.
import { callOnce, freePort, waitFor } from './processes.js';

/** The options that open them, and any further ports that are named. */
export async function sentinelOptions(...more) {
  const options = {};
  for (const name of ['standalone-port', 'sentinel-port', ...more]) options[name] = await freePort();
  return options;
}

export const portOf = ({ host, options }, name) => ({ host, port: options[name] });
export const sentinelOf = (node) => portOf(node, 'sentinel-port');

/** Resolves to the node of `nodes` that `asked` names, once that has heard of all the others. */
export function namedNode(asked, nodes, options) {
  const find = async () => {
    const master = await callOnce(sentinelOf(asked), ['SENTINEL', 'MASTER', 'mymaster'], options);
    const field = (name) => Number(master[master.indexOf(name) + 1]);
    const isComplete = field('num-other-sentinels') >= nodes.length - 1;
    return isComplete && nodes.find((node) => node.options['standalone-port'] === field('port'));
  };
  return waitFor(find, { what: `${asked.addr} to name a master` });
}
