import { statSync } from 'node:fs';
import { join } from 'node:path';
import { formatAddress } from '../../shardgroups/address.js';
import { CLI_PATH } from '../../src/local/launch.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { callOnce } from '../../src/net/client.js';
import { startRedis } from './contenders.js';
import { highestTerm } from './counters.js';
import { compareEveryType, storeEveryType } from './every-type.js';
import type { Scenario } from './scenario.js';
import { formatNumber, MIB, timeMs } from './statistics.js';

const REPORT_MEMORY =
  'data:text/javascript,process.on("exit",()=>console.error("peak",process.resourceUsage().maxRSS))';
const megabytes = (bytes: number): string => formatNumber(bytes / MIB);

async function totalTerms(groups: readonly LocalNode[][]): Promise<number> {
  return (await Promise.all(groups.map(highestTerm))).reduce((sum, term) => sum + term, 0);
}

/** Imports a Redis live and from its file, backs the result up, and restores that into another number of groups. */
export const backup: Scenario = async (sandbox, { groupKeys: keys }) => {
  const redis = await startRedis(sandbox, { 'cluster-enabled': 'no', appendonly: 'no' });
  const original = { address: redis, isCluster: false };
  console.error('  filling Redis');
  await storeEveryType(original, keys);
  await callOnce(redis, ['SAVE'], { timeoutMs: 600_000 });
  const rdbPath = join(sandbox.dir, `redis-${redis.port}`, 'dump.rdb');
  const rows = [['step', 'groups', 'seconds', 'keys/s', "command's peak MB", 'elections', 'equal to Redis']];
  let backupBytes = 0;

  async function step(groups: LocalNode[][], name: string, ...args: string[]): Promise<void> {
    const label = [name, ...args.filter((arg) => arg.startsWith('--'))].join(' ');
    console.error(`  ${label}`);
    const address = groups[0]![0]!;
    const firstTerms = await totalTerms(groups);
    const words = ['--import', REPORT_MEMORY, CLI_PATH, 'cluster', name, formatAddress(address), ...args, '--json'];
    const { finished } = sandbox.spawn(process.execPath, words, { env: { ...process.env, TMPDIR: sandbox.dir } });
    const seconds = (await timeMs(() => finished)) / 1000;
    const { code, stdout, stderr } = await finished;
    if (code !== 0) throw new Error(`${label} failed: ${stderr}`);
    const result = JSON.parse(stdout) as { keys: number; bytes?: number };
    if (result.keys !== keys) throw new Error(`${label} counted ${result.keys} keys`);
    const elections = (await totalTerms(groups)) - firstTerms;
    backupBytes = result.bytes ?? backupBytes;
    if (name !== 'backup') await compareEveryType(original, { address, isCluster: true }, keys);
    const peakBytes = 1024 * Number(/^peak (\d+)$/m.exec(stderr)?.[1]);
    const figures = [formatNumber(seconds, 1), formatNumber(keys / seconds), megabytes(peakBytes)];
    rows.push([label, `${groups.length}`, ...figures, `${elections}`, name === 'backup' ? '-' : 'every key']);
  }

  async function withCluster(groupCount: number, use: (groups: LocalNode[][]) => Promise<void>): Promise<void> {
    const groups = await sandbox.startCluster(groupCount, 3);
    await use(groups);
    await Promise.all(groups.flat().map((node) => node.kill()));
  }

  await withCluster(2, (groups) => step(groups, 'import', '--from', formatAddress(redis)));
  await withCluster(2, async (groups) => {
    await step(groups, 'import', '--rdb', rdbPath);
    await step(groups, 'backup', 'backup');
  });
  await withCluster(3, (groups) => step(groups, 'restore', 'backup'));
  const sizes = `${megabytes(statSync(rdbPath).size)} MB as an RDB file, ${megabytes(backupBytes)} MB as a backup`;
  return [`${formatNumber(keys)} keys of every type: ${sizes}`, rows];
};
