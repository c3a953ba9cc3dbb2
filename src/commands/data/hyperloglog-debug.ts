import { indexOf, observe, rankOf } from '../../keyspace/hyperloglog/element-hash.js';
import { estimate } from '../../keyspace/hyperloglog/estimate.js';
import { isDense, REGISTER_COUNT } from '../../keyspace/hyperloglog/format.js';
import { record, registersOf, toDense } from '../../keyspace/hyperloglog/hyperloglog.js';
import { describeSparse, emptySparse } from '../../keyspace/hyperloglog/sparse.js';
import { CommandError } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';
import { expectHyperLogLog, storeHyperLogLog } from './hyperloglog-key.js';

const SELF_TEST_ELEMENTS = 100_000;
const SELF_TEST_SPARSE_BYTES = 3000;
/** Six standard errors. */
const SELF_TEST_TOLERANCE = (6 * 1.04) / Math.sqrt(REGISTER_COUNT);

function pfdebug(call: Call): void {
  const { argv, reply } = call;
  const keyRef = call.forWrite(2);
  if (!keyRef.exists) throw new CommandError('ERR The specified key does not exist');
  const bytes = expectHyperLogLog(call, keyRef);
  const isSparse = !isDense(bytes);
  const subcommand = argv.keyword(1);
  switch (subcommand) {
    case 'encoding':
      reply.simple(isSparse ? 'sparse' : 'dense');
      return;
    case 'decode':
      if (!isSparse) throw new CommandError('ERR HLL encoding is not sparse');
      reply.bulkText(describeSparse(bytes));
      return;
    case 'getreg':
      reply.value([...registersOf(bytes)]);
      break;
    case 'todense':
      reply.integer(isSparse ? 1 : 0);
      break;
    default:
      throw new CommandError(`ERR Unknown PFDEBUG subcommand '${argv.excerpt(1)}'`);
  }
  if (isSparse) storeHyperLogLog(call, keyRef, toDense(bytes), true);
}

/** Fills a value through both encodings, beside plain registers, and compares them at each power of ten. */
function pfselftest(call: Call): void {
  call.expectWork(SELF_TEST_ELEMENTS);
  const expected = new Uint8Array(REGISTER_COUNT);
  const element = Buffer.alloc(4);
  let bytes = emptySparse();
  for (let count = 1, checkpoint = 1; count <= SELF_TEST_ELEMENTS; count++) {
    const observation = observe(element, 0, element.writeUInt32LE(count));
    expected[indexOf(observation)] = Math.max(expected[indexOf(observation)]!, rankOf(observation));
    bytes = record(bytes, observation, SELF_TEST_SPARSE_BYTES);
    if (count < checkpoint) continue;
    checkpoint *= 10;
    if (Buffer.compare(registersOf(bytes), expected) !== 0) {
      throw new CommandError(`TESTFAILED the registers are wrong after ${count} elements`);
    }
    if (Math.abs(Number(estimate(bytes)) - count) > Math.ceil(count * SELF_TEST_TOLERANCE)) {
      throw new CommandError(`TESTFAILED ${count} elements are estimated as ${estimate(bytes)}`);
    }
  }
  call.reply.ok();
}

export const hyperLogLogDebugCommands = family('hyperloglog', [
  {
    name: 'pfdebug',
    arity: 3,
    flags: ['write', 'denyoom', 'admin'],
    keys: [keyAt(2, 'RW', 'access')],
    summary: "Shows a HyperLogLog's encoding, runs or registers, or makes it dense.",
    run: pfdebug,
  },
  {
    name: 'pfselftest',
    arity: 1,
    flags: ['admin'],
    anyNode: true,
    summary: "Checks the HyperLogLog's encodings and its estimator.",
    run: pfselftest,
  },
]);
