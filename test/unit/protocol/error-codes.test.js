import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import {
  blamesNode,
  ERROR_CODES,
  hasCode,
  isDenial,
  isInDoubt,
  isRefusal,
  isRetryable,
  redirectionIn,
  resemblesRoutingError,
} from '#src/protocol/error-codes.js';
import { READ_UNCONFIRMED, WRITE_IN_DOUBT } from '#src/protocol/refusals.js';

const SOURCE = new URL('../../../src/', import.meta.url);
/** Words in capitals that start a string of the source, and are no codes. */
const OTHER_WORDS =
  `ACL BCAST BYRADIUS CLIENT CLUSTER COMMAND CONFIG EXPIRED FROMMEMBER FUNCTION IDMP IFEQ INFO JSON LIMIT
  MAXLEN OBJECT PFDEBUG RESP SCRIPT SLOTSRANGE STILL STORE XTRIM`.split(/\s+/);

const codesWhere = (holds) => Object.keys(ERROR_CODES).filter((code) => holds(`${code} some text`));

describe('error codes', () => {
  it('lists every code that the source can send, and no other', () => {
    const words = readdirSync(SOURCE, { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .map((name) => readFileSync(new URL(name, SOURCE), 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, ''))
      .flatMap((text) => [...text.matchAll(/['"`]([A-Z]{3,}) [A-Za-z$]/g)].map(([, word]) => word));
    const codes = new Set(words.filter((word) => !OTHER_WORDS.includes(word)));
    assert.deepEqual([...codes].sort(), Object.keys(ERROR_CODES).sort());
  });

  it('says which commands surely did not run', () => {
    const expected = ['MOVED', 'ASK', 'TRYAGAIN', 'CLUSTERDOWN', 'LOADING', 'NOCLUSTER', 'MIGRATING'];
    assert.deepEqual(codesWhere(isRefusal), expected);
  });

  it('says which are worth another try, which blame the node, and which the caller', () => {
    const ofTheNode = ['CLUSTERDOWN', 'LOADING', 'NOCLUSTER', 'TIMEOUT'];
    assert.deepEqual(codesWhere(isRetryable), ['MOVED', 'ASK', 'TRYAGAIN', ...ofTheNode]);
    assert.deepEqual(codesWhere(blamesNode), ofTheNode);
    assert.deepEqual(codesWhere(isDenial), ['NOAUTH', 'NOPERM', 'DENIED']);
  });

  it('leaves a write that timed out in doubt, but not a read', () => {
    assert.deepEqual(codesWhere(isInDoubt), ['TIMEOUT']);
    assert.deepEqual([isInDoubt(WRITE_IN_DOUBT), isRefusal(WRITE_IN_DOUBT)], [true, false]);
    assert.deepEqual([isInDoubt(READ_UNCONFIRMED), isRefusal(READ_UNCONFIRMED)], [false, true]);
  });

  it('takes only a whole first word for a code', () => {
    for (const error of ['', 'TRYAGAIN', 'TRYAGAINS x', 'ERR TRYAGAIN x', 'tryagain x', 'constructor x'])
      assert.deepEqual([isRetryable(error), hasCode(error, 'TRYAGAIN')], [false, false], error);
  });

  it('knows what a client could mistake for a routing error', () => {
    const texts = ['MOVED', 'ASKING', 'TIMEOUT x', 'MIGRATING x', 'ERR MOVED', 'NOAUTH x'];
    assert.deepEqual(texts.filter(resemblesRoutingError), texts.slice(0, 4));
  });

  it('reads the address of a redirect', () => {
    assert.deepEqual(redirectionIn('MOVED 12 10.0.0.1:7000'), { isAsk: false, address: '10.0.0.1:7000' });
    assert.deepEqual(redirectionIn('ASK 0 ::1:7000'), { isAsk: true, address: '::1:7000' });
    for (const error of ['MOVED 12', 'MOVED x a:1', 'MOVED 1 a:1 more', 'ERR 1 a:1'])
      assert.equal(redirectionIn(error), undefined, error);
  });
});
