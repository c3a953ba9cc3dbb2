import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { brokenLinks, linksIn } from '../../support/manual/links.js';
import { PAGES, ROOT, readPage } from '../../support/manual/pages.js';

describe('the links of the manual', () => {
  for (const page of PAGES) {
    it(`all lead somewhere in ${page}`, () => assert.deepEqual(brokenLinks(join(ROOT, page)), []));
  }

  it('lead from the index to every page', () => {
    const listed = linksIn(readPage('docs/README.md')).map(({ target }) => `docs/${target}`);
    assert.deepEqual(
      PAGES.filter((page) => !listed.includes(page)),
      ['README.md', 'docs/README.md'],
    );
  });

  describe('in a page that is made up', () => {
    let dir;

    before(() => {
      dir = mkdtempSync(join(tmpdir(), 'shardraft-links-'));
      writeFileSync(join(dir, 'gate.ts'), 'class Gate { releaseAll() {} }');
      writeFileSync(join(dir, 'other.md'), "# Redis's `--cluster`\n## Twice\n## Twice\n```sh\n# comment\n```\n");
    });
    after(() => rmSync(dir, { recursive: true }));

    function check(...lines) {
      writeFileSync(join(dir, 'page.md'), lines.join('\n'));
      return brokenLinks(join(dir, 'page.md'));
    }

    it('pass if the file, the heading and the names are there', () => {
      const broken = check(
        '# Top',
        '[a](#top) [b](other.md#rediss---cluster) [c](other.md#twice-1) [d](.) [e](https://example.com/#x)',
        '[`Gate.releaseAll()`](gate.ts) [`src/gate.ts`](gate.ts) [`gate.ts`](gate.ts) [any words](gate.ts)',
        '`[in a span](gone.md)`',
        '```\n[in a block](gone.md)\n```',
      );
      assert.deepEqual(broken, []);
    });

    it('are named with their line and their fault otherwise', () => {
      const broken = check(
        '![picture](gone.png)',
        '[a](#nowhere) [b](other.md#comment)',
        '[`Gate.release`](gate.ts) [`Door.releaseAll`](gate.ts)',
        '[over two\nlines](gate.ts#L1)',
        '[label]: gone.md',
      );
      assert.deepEqual(broken, [
        'line 1, gone.png: there is no such file',
        'line 2, #nowhere: there is no such heading',
        'line 2, other.md#comment: there is no such heading',
        'line 3, gate.ts: the file lacks the name release',
        'line 3, gate.ts: the file lacks the name Door',
        'line 4, gate.ts#L1: only a page has anchors',
        'line 6, gone.md: there is no such file',
      ]);
    });
  });
});
