import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { renderReference } from '#config/reference.js';

describe('docs/reference/configuration.md', () => {
  it('is what `npm run docs` writes from the option table', () => {
    assert.equal(
      readFileSync(new URL('../../../docs/reference/configuration.md', import.meta.url), 'utf8'),
      renderReference(),
    );
  });
});
