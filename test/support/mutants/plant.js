// Plants the bug that MUTANT names, in a process that imports this before any of the product.
import { register } from 'node:module';
import { BUGS, editedSources } from './catalog.js';

const edits = BUGS.get(process.env.MUTANT);
if (!edits) throw new Error(`MUTANT must name a bug of test/support/mutants/bugs, and is ${process.env.MUTANT}`);
register('./load-hooks.js', import.meta.url, { data: editedSources(edits) });
