// The commands that go with a conditional `SET`. A deletion is logged as `DEL`, which every version can replay.

import type { KeyRef } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';
import { readsKeyFast } from './key-flags.js';
import { deleteKey } from './removal.js';
import { comparisonAt, digestOf, holds, IFEQ, isComparison } from './string-comparison.js';

function deleteIf(call: Call, keyRef: KeyRef, deletes: boolean): void {
  if (deletes) {
    call.logInstead('DEL', keyRef, 0);
    deleteKey(call, keyRef);
  }
  call.reply.integer(deletes ? 1 : 0);
}

function meetsCondition(call: Call, keyRef: KeyRef): boolean {
  if (keyRef.type !== STRING) throw new CommandError('ERR Key should be of string type if conditions are specified');
  const comparison = comparisonAt(call.argv, 2);
  if (!comparison) throw new CommandError('ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE');
  return holds(call, keyRef, comparison, 3);
}

function delex(call: Call): void {
  const { count } = call.argv;
  if (count !== 2 && count !== 4) throw wrongArity('delex');
  const keyRef = count === 2 ? call.forWrite(1) : call.forRead(1);
  deleteIf(call, keyRef, keyRef.exists && (count === 2 || meetsCondition(call, keyRef)));
}

function delifeq(call: Call): void {
  const keyRef = call.expectType(call.forWrite(1), STRING);
  deleteIf(call, keyRef, holds(call, keyRef, IFEQ, 2));
}

function digest(call: Call): void {
  const keyRef = call.expectType(call.forRead(1), STRING);
  if (keyRef.exists) call.reply.bulkText(digestOf(call, keyRef));
  else call.reply.nil();
}

export const stringConditionCommands = family('string', [
  {
    name: 'delex',
    arity: -2,
    flags: ['write', 'fast'],
    keys: [
      {
        ...keyAt(1, 'RW', 'delete', 'variable_flags'),
        flagsFor: (words) => [words.slice(2).some(isComparison) ? 'RW' : 'RM', 'delete'],
      },
    ],
    summary: 'Deletes a key, if its string or the digest of that is as a condition asks.',
    run: delex,
  },
  {
    name: 'delifeq',
    arity: 3,
    flags: ['write', 'fast'],
    keys: [keyAt(1, 'RM', 'delete')],
    summary: "Deletes a key if it holds the given string. This is Valkey's form of DELEX with IFEQ.",
    run: delifeq,
  },
  { ...readsKeyFast, name: 'digest', arity: 2, summary: 'Returns the XXH3 hash of a string.', run: digest },
]);
