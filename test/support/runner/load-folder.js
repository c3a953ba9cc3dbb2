import { readdirSync } from 'node:fs';

/** Imports every module of a folder, in the order of their names. Resolves to `[name, module]` for each. */
export function loadFolder(folderUrl) {
  const files = readdirSync(folderUrl).filter((file) => file.endsWith('.js'));
  return Promise.all(files.sort().map(async (file) => [file.slice(0, -3), await import(new URL(file, folderUrl))]));
}
