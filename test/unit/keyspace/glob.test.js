import assert from 'node:assert/strict';
import { matchesGlob } from '#src/commands/patterns.js';
import { globMatch } from '#src/keyspace/glob.js';

const matches = (pattern, subject, ignoreCase) => globMatch(Buffer.from(pattern), Buffer.from(subject), ignoreCase);

describe('globMatch', () => {
  for (const [pattern, yes, no] of [
    ['a*b*c', 'abxbxc', 'abxcx'],
    ['a?c', 'a?c', 'ac'],
    ['[a-c]x', 'bx', 'dx'],
    ['[c-a]', 'b', '-'],
    ['[^ab]', 'c', 'b'],
    ['\\*', '*', 'a'],
    ['[\\]]', ']', '\\'],
    ['[ab', 'b', '['],
    ['a\\', 'a\\', 'a'],
    ['', '', 'a'],
  ]) {
    it(`matches '${yes}' and not '${no}' with '${pattern}'`, () => {
      assert.deepEqual([matches(pattern, yes), matches(pattern, no)], [true, false]);
    });
  }

  it('ignores case only when asked', () => {
    assert.deepEqual([matches('G[A-F]t', 'geT', true), matches('G[A-F]t', 'geT')], [true, false]);
  });

  it('ends on a pattern that makes backtracking exponential', () => {
    assert.equal(matches(`${'a*'.repeat(5000)}b`, 'a'.repeat(50_000)), false);
  });
});

describe('a long match', () => {
  it('is announced as it goes, since one notice lasts a minute at most', () => {
    const announced = [];
    const work = { expectBytes: (bytes) => announced.push(bytes) };
    assert.equal(matchesGlob(work, Buffer.from(`*${'a'.repeat(3000)}b`), Buffer.alloc(6000, 'a')), false);
    assert.ok(announced.length >= 3000 && Math.max(...announced) < 10_000);
  });
});
