import assert from 'node:assert/strict';
import { BUGS, editedSources } from '../../support/mutants/catalog.js';

describe('the planted bugs', () => {
  for (const [name, edits] of BUGS) {
    it(`${name} still fits the built code`, () => {
      assert.ok(editedSources(edits).size > 0);
    });
  }

  it('refuses an edit that fits no place, or several', () => {
    const edit = (find) => () => editedSources([{ file: 'raft/core/raft.js', find, replace: '' }]);
    assert.throws(edit('no such text'), /has 0 places/);
    assert.throws(edit('this.'), /has \d\d+ places/);
  });
});
