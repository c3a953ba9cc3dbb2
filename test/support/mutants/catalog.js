/*
 * The planted bugs. Every file in `bugs/` exports `BUGS`, which gives each bug's name a list of edits
 * `{ file, find, replace }`. `file` is a path under `dist/`, and `find` is a text that it must hold exactly once.
 */
import { readFileSync } from 'node:fs';
import { loadFolder } from '../runner/load-folder.js';

export const BUGS = new Map();
for (const [file, module] of await loadFolder(new URL('bugs/', import.meta.url))) {
  for (const [name, edits] of Object.entries(module.BUGS)) {
    if (BUGS.has(name)) throw new Error(`bugs/${file}.js names a second bug ${name}`);
    BUGS.set(name, edits);
  }
}

/** The text of each file that the edits change, by its URL. Nothing is written. */
export function editedSources(edits) {
  const sources = new Map();
  for (const { file, find, replace } of edits) {
    const url = new URL(`../../../dist/${file}`, import.meta.url);
    const parts = (sources.get(url.href) ?? readFileSync(url, 'utf8')).split(find);
    if (parts.length !== 2) throw new Error(`dist/${file} has ${parts.length - 1} places, and not one, with: ${find}`);
    sources.set(url.href, parts.join(replace));
  }
  return sources;
}
