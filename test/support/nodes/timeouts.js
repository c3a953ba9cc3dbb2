// A busy machine can hold up any process for seconds. With these bounds, that changes how long a test takes and not
// how it ends.
import { defaultSettings } from '#config/lookup.js';

/** How long a test waits for something that must happen. Only a hang takes this long. */
export const HANG_TIMEOUT_MS = 120_000;

/**
 * What a test's node starts with, unless the test says otherwise. Leadership then changes only when the test brings it
 * about. That is still quick after a kill or a stop, because the closed port tells the others.
 */
export const LONG_TIMEOUTS = {
  'election-timeout': 5000,
  'connection-timeout': 30_000,
  'response-timeout': 30_000,
  'proxy-response-timeout': 60_000,
};

/** For a test that must sit through whole election timeouts, as when a group restarts. */
export const SHORTER_ELECTIONS = { 'election-timeout': 3000 };

/** For a test of what happens once the election timeout has passed. Call it when all else is in place. */
export function setElectionTimeout(nodes, ms) {
  return Promise.all(nodes.map((node) => node.call('CONFIG', 'SET', 'election-timeout', ms)));
}

const SPIN_MICROSECONDS = 200_000;

/** How many times longer work takes on this machine, as busy as it is, than on a processor of its own. */
function slowdown() {
  const [startMs, start] = [performance.now(), process.cpuUsage()];
  for (;;) {
    const { user, system } = process.cpuUsage(start);
    if (user + system >= SPIN_MICROSECONDS)
      return Math.max(1, (1000 * (performance.now() - startMs)) / (user + system));
  }
}

/**
 * For a test that heavy work costs no election, which a long timeout would pass for nothing. The nodes get the default
 * timeout, stretched by as much as a busy machine stretches the work.
 */
export function setDefaultElectionTimeout(nodes) {
  return setElectionTimeout(nodes, Math.round(defaultSettings().electionTimeoutMs * slowdown()));
}
