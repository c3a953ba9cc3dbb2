import assert from 'node:assert/strict';
import { Catalog } from '#src/lua/catalog.js';

const script = (sha, isLoaded, bytes = 1) => ({ type: 'script', sha: `${sha}`, source: Buffer.alloc(bytes), isLoaded });

describe('the cache of scripts', () => {
  it('drops the oldest of those that were never loaded, at 10,000', () => {
    const catalog = new Catalog();
    catalog.apply(script('loaded', true));
    for (let i = 0; i < 10_000; i++) catalog.apply(script(i, false));
    const { scripts } = catalog;
    assert.deepEqual(
      [scripts.size, ...['loaded', '0', '1'].map((sha) => !!scripts.get(sha))],
      [10_000, true, false, true],
    );
  });

  it('drops loaded ones too at 32 MB, and a copy from a snapshot drops the same', () => {
    const [catalog, copy] = [new Catalog(), new Catalog()];
    for (let i = 0; i < 4; i++) catalog.apply(script(i, i !== 2, 8 * 2 ** 20));
    for (const change of catalog.toChanges()) copy.apply(change);
    for (const each of [catalog, copy]) {
      for (const sha of [4, 5]) each.apply(script(sha, true, 8 * 2 ** 20));
      assert.deepEqual(
        each.scripts.all.map(({ sha }) => sha),
        ['1', '3', '4', '5'],
      );
    }
  });
});
