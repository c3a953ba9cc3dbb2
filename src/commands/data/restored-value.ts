import { HashBuilder } from '../../keyspace/hash-value.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import { ListBuilder } from '../../keyspace/lists/list-writing.js';
import { STREAM } from '../../keyspace/record.js';
import { SetBuilder } from '../../keyspace/set-value.js';
import { LargeSortedSet } from '../../keyspace/sorted-sets/large-sorted-set.js';
import { putSortedSet } from '../../keyspace/sorted-sets/sorted-set-value.js';
import type { Stream } from '../../keyspace/streams/stream.js';
import { setStringBytes } from '../../keyspace/string-value.js';
import type { Int64 } from '../../protocol/int64.js';
import type { ValueSink } from '../../rdb/value-reader.js';
import type { Call } from '../call.js';
import { RestoredStream } from './streams/restored-stream.js';

export type ValueHost = Pick<Call, 'store' | 'settings' | 'expectWork' | 'expectBytes'>;

/** Gathers one value apart from the keyspace, so that a payload that turns out to be bad changes nothing. */
export class RestoredValue implements ValueSink {
  #string: Buffer | undefined;
  #list: ListBuilder | undefined;
  #set: SetBuilder | undefined;
  #hash: HashBuilder | undefined;
  #sortedSet: LargeSortedSet | undefined;
  #stream: RestoredStream | undefined;

  constructor(
    private readonly call: ValueHost,
    private readonly keepsActiveTimes = true,
  ) {}

  /** The value, if it is a stream. */
  get asStream(): Stream | undefined {
    return this.#stream?.stream;
  }

  string(bytes: Buffer): void {
    this.#string = bytes;
  }

  listElement(element: Buffer): void {
    const { store, settings } = this.#step();
    this.#list ??= new ListBuilder(store, settings.listMaxListpackSize);
    this.#list.add(element);
  }

  setMember(member: Buffer): boolean {
    const { store, settings } = this.#step();
    this.#set ??= new SetBuilder(store, settings);
    return this.#set.add(member, 0, member.length);
  }

  hashField(field: Buffer, value: Buffer): boolean {
    return this.#hashBuilder().add(field, 0, field.length, value, 0, value.length);
  }

  expiringHash(): void {
    this.#hashBuilder().allowDeadlines();
  }

  /** A field that is overdue is kept, since replay has no clock. The leader then expires it like any other. */
  expiringField(field: Buffer, value: Buffer, deadlineMs: number): boolean {
    if (!this.hashField(field, value)) return false;
    this.#hashBuilder().allowDeadlines().setDeadline(field, 0, field.length, deadlineMs);
    return true;
  }

  sortedSetMember(member: Buffer, score: number): boolean {
    const { store } = this.#step();
    this.#sortedSet ??= new LargeSortedSet(store.hasher);
    store.expectGrowth(this.#sortedSet);
    return this.#sortedSet.add(member, 0, member.length, score);
  }

  stream(): RestoredStream {
    this.#stream = new RestoredStream(this.call, this.keepsActiveTimes);
    return this.#stream;
  }

  /** Replaces whatever the key holds. */
  moveTo(keyRef: KeyRef, deadlineMs: Int64): void {
    const { store, settings } = this.call;
    if (this.#string) setStringBytes(store, keyRef, this.#string, deadlineMs);
    else if (this.#stream) store.putLarge(keyRef, STREAM, this.#stream.stream, deadlineMs);
    else if (this.#sortedSet) putSortedSet(store, keyRef, this.#sortedSet, settings, deadlineMs);
    else (this.#list ?? this.#set ?? this.#hash)!.put(keyRef, deadlineMs);
  }

  #hashBuilder(): HashBuilder {
    const { store, settings } = this.#step();
    this.#hash ??= new HashBuilder(store, settings);
    return this.#hash;
  }

  /** A payload's counts are not believed, so its work is announced as it comes. */
  #step(): ValueHost {
    this.call.expectWork(1);
    return this.call;
  }
}
