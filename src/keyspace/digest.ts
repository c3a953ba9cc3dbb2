import { createHash } from 'node:crypto';
import { Entry } from './entry.js';
import { forEachRef } from './scan.js';
import type { Store } from './store.js';
import { VALUE_TYPES } from './value-types.js';

const DIGEST_BYTES = 20;

/** The XOR of a SHA-1 for each key, over its type, deadline, name and value. So order and layout do not show in it. */
export function digestStore(store: Store): string {
  const digest = Buffer.alloc(DIGEST_BYTES);
  const entry = new Entry();
  forEachRef(
    store,
    (ref) => {
      store.view(entry, ref);
      const { key, keyStart, keyEnd } = entry;
      const hash = createHash('sha1').update(`${entry.type} ${entry.deadlineMs} ${keyEnd - keyStart} `);
      hash.update(key.subarray(keyStart, keyEnd));
      VALUE_TYPES.get(entry.type)!.digest(entry, hash);
      const keyDigest = hash.digest();
      for (let i = 0; i < DIGEST_BYTES; i++) digest[i]! ^= keyDigest[i]!;
    },
    store.access.dead,
  );
  return digest.toString('hex');
}

/** A SHA-1 over one key's type and value, without its name or deadline. All zeros if the key does not exist. */
export function digestValue(entry: Entry): string {
  if (!entry.exists) return '00'.repeat(DIGEST_BYTES);
  const hash = createHash('sha1').update(`${entry.type} `);
  VALUE_TYPES.get(entry.type)!.digest(entry, hash);
  return hash.digest('hex');
}
