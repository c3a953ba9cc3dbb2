/*
 * `ASKING` says that the slot's owner lacked a key, but not when. The migration may have been called off since, and
 * the key written there. So before the importing group serves a key that it lacks, it asks the owner whether it would
 * still answer `-ASK`. It asks the same about each token of `ONCE` that it lacks, since tokens stay behind their keys.
 */

import { FIRST_FEATURE_LEVEL } from '../../../shardgroups/feature-level.js';
import { addressesOf, type GroupRecord } from '../../../shardgroups/group-record.js';
import type { OpenSlot } from '../../../shardgroups/moves/records.js';
import { keySlot } from '../../../shardgroups/slots.js';
import { TOKEN_DATABASE, TOKENS_LEVEL } from '../../keyspace/tokens.js';
import { peerRequest } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { LeaderClient } from '../../net/leader-client.js';
import type { Replica } from '../../replication/replica.js';

export const MAX_KEYS_PER_QUESTION = 4096;
const ASKED_WIRE_VERSION = 2;
const SENT_ON = 1;

/** `unknown`: the owner did not answer, or cannot be asked. */
export type Verdict = 'pending' | 'sent here' | 'stays' | 'unknown';

/** The connection of a request, and how far it has been read. */
interface Asker {
  readonly decodedBytes: number;
}

/** A key that a request has named. */
export interface AskedKey {
  readonly database: number;
  readonly key: Buffer;
}

interface Check {
  /** With the asker, it names the request. */
  readonly position: number;
  readonly open: OpenSlot;
  readonly keys: readonly AskedKey[];
  verdict: Verdict;
}

/** The questions to one group. One is under way at a time, and those that arrive meanwhile share the next. */
interface Queue {
  readonly client: LeaderClient;
  waiting: Check[];
  isBusy: boolean;
}

/** The owner's side, for an action of its leader: a byte for each key, which says whether it is sent on to `askerId`. */
export function answerSourceCheck({ state, batcher }: Replica, askerId: string, keys: readonly AskedKey[]): Buffer {
  const { moves, keyspace } = state;
  const isSentOn = ({ database, key }: AskedKey): boolean => {
    const slot = keySlot(key, 0, key.length);
    const open = moves.open.get(slot);
    if (open?.state !== 'migrating' || open.peerId !== askerId) return false;
    if (database !== TOKEN_DATABASE) return batcher.typeOf(database, key) === undefined;
    if (state.featureLevel < TOKENS_LEVEL || moves.awaitsTokens(slot) || keyspace.tokens.lookUpKey(key)) return false;
    if (!moves.recalls.has(slot))
      batcher.change({ type: 'moves', patch: { recalls: [{ slot, peerId: askerId, isDue: false }] } });
    return true;
  };
  return Buffer.from(keys.map((key) => (isSentOn(key) ? SENT_ON : 0)));
}

export class SourceChecks {
  private readonly checks = new WeakMap<Asker, Check>();
  /** By group id. */
  private readonly queues = new Map<string, Queue>();

  constructor(
    private readonly replica: Replica,
    private readonly env: NodeEnvironment,
  ) {}

  /** For a request on an importing slot. While it is `pending`, ask again in a later turn. An answer counts once. */
  verdictOn(asker: Asker, slot: number, database: number, keys: readonly Buffer[], tokenKey?: Buffer): Verdict {
    const { batcher, state } = this.replica;
    const owner = state.topology.ownerOf(slot);
    if (typeof owner === 'string') return 'sent here';
    // A group of the first level cannot be asked. That is also the level of one that external-sharding describes.
    // It may have risen since it was last heard of, and so may have the token.
    if ((owner.featureLevel ?? FIRST_FEATURE_LEVEL) === FIRST_FEATURE_LEVEL) return tokenKey ? 'unknown' : 'sent here';
    const position = asker.decodedBytes;
    const open = state.moves.open.get(slot)!;
    const check = this.checks.get(asker);
    const isCurrent = check?.position === position && check.open === open;
    if (isCurrent && check.verdict === 'pending') return 'pending';
    this.checks.delete(asker);
    // A request that finds some of its keys is served or refused by what is here.
    const lacksKeys = keys.length > 0 && keys.every((key) => batcher.typeOf(database, key) === undefined);
    if (!lacksKeys && !tokenKey) return 'sent here';
    if (isCurrent) return check.verdict;
    const asked = lacksKeys ? keys.map((key): AskedKey => ({ database, key: Buffer.from(key) })) : [];
    if (tokenKey) asked.push({ database: TOKEN_DATABASE, key: tokenKey });
    const fresh: Check = { position, open, keys: asked, verdict: 'pending' };
    this.checks.set(asker, fresh);
    this.enqueue(owner, fresh);
    return 'pending';
  }

  /** Closes the connections. A question that is under way ends as `unknown`. */
  close(): void {
    for (const { client } of this.queues.values()) client.close();
    this.queues.clear();
  }

  private enqueue(owner: GroupRecord, check: Check): void {
    const queue = this.queues.get(owner.id) ?? { client: new LeaderClient(this.env), waiting: [], isBusy: false };
    this.queues.set(owner.id, queue);
    queue.waiting.push(check);
    if (!queue.isBusy) this.drain(owner, queue).catch(this.env.fail);
  }

  private async drain(owner: GroupRecord, queue: Queue): Promise<void> {
    queue.isBusy = true;
    while (queue.waiting.length > 0) {
      const checks = queue.waiting.splice(0);
      const keys = checks.flatMap((check) => check.keys);
      const answers = await this.ask(this.replica.state.topology.linked.get(owner.id) ?? owner, queue.client, keys);
      let at = 0;
      for (const check of checks) {
        const own = answers?.subarray(at, at + check.keys.length);
        at += check.keys.length;
        check.verdict = !own ? 'unknown' : own.every((answer) => answer === SENT_ON) ? 'sent here' : 'stays';
      }
      this.env.turns.wake();
    }
    queue.isBusy = false;
  }

  private async ask(owner: GroupRecord, client: LeaderClient, keys: readonly AskedKey[]): Promise<Buffer | undefined> {
    const { settings } = this.env;
    const answers: Buffer[] = [];
    for (let at = 0; at < keys.length; at += MAX_KEYS_PER_QUESTION) {
      const some = keys.slice(at, at + MAX_KEYS_PER_QUESTION);
      const words = [owner.id, this.replica.identity.groupId, ...some.flatMap(({ database, key }) => [database, key])];
      const request = peerRequest('RAFT.ASKED', settings, words, ASKED_WIRE_VERSION);
      const outcome = await client.call(addressesOf(owner), request, settings.responseTimeoutMs);
      if (outcome.kind !== 'reply' || !Buffer.isBuffer(outcome.value) || outcome.value.length !== some.length)
        return undefined;
      answers.push(outcome.value);
    }
    return Buffer.concat(answers);
  }
}
