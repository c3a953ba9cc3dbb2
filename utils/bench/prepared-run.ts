import type { Address } from '../../shardgroups/address.js';
import { callOnce } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { loadCollection } from './collections.js';
import { type Measurement, runRedisBenchmark, type Workload } from './redis-benchmark.js';
import { keyName, loadKeys, VALUE } from './workload.js';

/** The keys that `redis-benchmark` uses. */
export const LIST_KEY = 'mylist';
export const SET_KEY = 'myset';
export const STREAM_KEY = 'mystream';
/** An `SADD` of a member that is there already logs nothing, so members come from a range too wide to repeat much. */
export const SET_MEMBER_RANGE = 2_000_000_000;

type Runner = (workload: Workload) => Promise<Measurement>;

/** `redis-benchmark` 7.0 has no test of its own for this. The request is that of later versions. */
async function measureStream(run: Runner, target: Address, workload: Workload): Promise<Measurement> {
  const command = ['XADD', STREAM_KEY, '*', 'myfield', VALUE.toString()];
  const measurement = await run({ ...workload, command });
  const length = await callOnce(target, ['XLEN', STREAM_KEY]);
  if (Number(length) < workload.requests) throw new Error(`${workload.requests} XADDs left ${length} entries`);
  await callOnce(target, ['DEL', STREAM_KEY]);
  return measurement;
}

export const COMPARE_AND_SET = `if redis.call('get', KEYS[1]) ~= ARGV[1] then return redis.error_reply('differs') end
return redis.call('set', KEYS[1], ARGV[2])`;

/** Every key holds the expected value, so each call writes. One that did not would end the run with its error. */
async function measureScript(run: Runner, target: Address, workload: Workload): Promise<Measurement> {
  const sha = String(await callOnce(target, ['SCRIPT', 'LOAD', COMPARE_AND_SET]));
  if ((await callOnce(target, ['EXISTS', keyName(0)])) === 0) await loadKeys(target, workload.keyspace);
  const command = ['EVALSHA', sha, 1, 'key:__rand_int__', VALUE.toString(), VALUE.toString()];
  return run({ ...workload, command });
}

/** One run, from a state in which every request does its work. `run` is the part that is timed. */
export async function runPrepared(
  sandbox: Sandbox,
  target: Address,
  workload: Workload,
  run: Runner = (prepared) => runRedisBenchmark(sandbox, target, prepared),
): Promise<Measurement> {
  const { command, requests, connections, pipeline } = workload;
  if (command === 'EVALSHA') return measureScript(run, target, workload);
  if (command === 'XADD') return measureStream(run, target, workload);
  if (command !== 'LPUSH' && command !== 'LPOP' && command !== 'SADD') {
    return run(workload);
  }
  if (command === 'LPOP') {
    // The last pipelines may overshoot the number of requests.
    await loadCollection(target, 'list', LIST_KEY, requests + connections * pipeline + 1, () => [VALUE]);
  }
  const keyspace = command === 'SADD' ? SET_MEMBER_RANGE : workload.keyspace;
  const measurement = await run({ ...workload, keyspace });
  const deleted = await callOnce(target, ['DEL', command === 'SADD' ? SET_KEY : LIST_KEY]);
  if (deleted !== 1) throw new Error(`${command} left its key empty, so some requests did no work`);
  return measurement;
}
