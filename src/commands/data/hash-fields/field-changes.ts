import { deleteField } from '../../../keyspace/hash-value.js';
import { setFieldDeadline } from '../../../keyspace/hashes/expiring-hash-value.js';
import { type KeyRef, NO_DEADLINE } from '../../../keyspace/key-ref.js';
import type { Call } from '../../call.js';
import { FieldList } from '../../field-list.js';
import { notifyFields } from './field-events.js';

const changed = new FieldList();

/**
 * One change, made to some of the fields that a request names: a deadline, none, or deletion. It is logged with only those
 * fields, and with an absolute time, so replay needs neither the conditions nor a clock.
 */
export class FieldChange {
  constructor(
    private readonly call: Call,
    private readonly keyRef: KeyRef,
    private readonly change: number | 'delete',
  ) {
    changed.clear();
  }

  /** A deadline that has passed deletes. */
  static toDeadline(call: Call, keyRef: KeyRef, deadlineMs: number): FieldChange {
    return new FieldChange(call, keyRef, call.hasPassed(deadlineMs) ? 'delete' : deadlineMs);
  }

  get deletes(): boolean {
    return this.change === 'delete';
  }

  /** The field in this argument must exist, unless it is to be deleted. */
  apply(index: number): void {
    const { call, keyRef, change } = this;
    const { argv, store } = call;
    if (change === 'delete') deleteField(store, keyRef, argv.buffer, argv.start(index), argv.end(index));
    else setFieldDeadline(store, keyRef, argv.buffer, argv.start(index), argv.end(index), change);
    changed.addArgument(argv, index);
  }

  /** Logs what was changed, if anything was, and tells of it. */
  finish(): void {
    const { call, keyRef, change } = this;
    const { count } = changed;
    if (count === 0) return;
    const [name, event, ...words] =
      change === 'delete'
        ? ['HDEL', 'hdel']
        : change === NO_DEADLINE
          ? ['HPERSIST', 'hpersist', 'FIELDS', `${count}`]
          : ['HPEXPIREAT', 'hexpire', `${change}`, 'FIELDS', `${count}`];
    const effect = call.logInstead(name!, keyRef, words.length + count);
    if (effect) {
      for (const word of words) effect.text(word);
      changed.forEach((field, start, end) => {
        effect.bytes(field, start, end);
      });
    }
    notifyFields(call, event!, keyRef, changed);
    if (!keyRef.exists) call.notify('g', 'del', keyRef);
  }
}
