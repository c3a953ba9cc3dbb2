import { createHash } from 'node:crypto';
import { KeyRef } from './key-ref.js';
import { forEachRef } from './scan.js';
import type { Store } from './store.js';
import { VALUE_TYPES } from './value-types.js';

const DIGEST_BYTES = 20;

/** The XOR of a SHA-1 for each key, over its database, type, deadline, name and value. So order and layout do not show. */
export function digestStores(stores: readonly Store[]): string {
  const digest = Buffer.alloc(DIGEST_BYTES);
  for (const store of stores) addKeys(store, digest);
  return digest.toString('hex');
}

function addKeys(store: Store, digest: Buffer): void {
  // Without keys in other databases, the digest is the first release's.
  const database = store.database === 0 ? '' : `@${store.database} `;
  const keyRef = new KeyRef();
  forEachRef(
    store,
    (ref) => {
      store.view(keyRef, ref);
      const { key, keyStart, keyEnd } = keyRef;
      const hash = createHash('sha1').update(`${database}${keyRef.type} ${keyRef.deadlineMs} ${keyEnd - keyStart} `);
      hash.update(key.subarray(keyStart, keyEnd));
      VALUE_TYPES.get(keyRef.type)!.digest(keyRef, hash);
      const keyDigest = hash.digest();
      for (let i = 0; i < DIGEST_BYTES; i++) digest[i]! ^= keyDigest[i]!;
    },
    store.access.dead,
  );
}

/** A SHA-1 over one key's type and value, without its name or deadline. All zeros if the key does not exist. */
export function digestValue(keyRef: KeyRef): string {
  if (!keyRef.exists) return '00'.repeat(DIGEST_BYTES);
  const hash = createHash('sha1').update(`${keyRef.type} `);
  VALUE_TYPES.get(keyRef.type)!.digest(keyRef, hash);
  return hash.digest('hex');
}
