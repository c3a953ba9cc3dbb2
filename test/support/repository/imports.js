// Reads which source file imports which, and finds the imports that break the order of the layers.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** Static, dynamic and type-only imports, and re-exports. */
const IMPORT = /(?:\bfrom |^import |\bimport\(|\brequire\()'([^']+)'/gm;

/** A file of ours is given by its path from the root, and a package by its name. */
export function importsIn(file, text) {
  return [...text.matchAll(IMPORT)].map(([, target]) => {
    if (!/^[.#]/.test(target)) return target;
    const path = target.startsWith('.') ? posix.join(posix.dirname(file), target) : target.slice(1);
    return path.replace(/\.js$/, '.ts');
  });
}

/** The text of each TypeScript file under the folders, by its path from `root`. */
export function sourcesUnder(root, folders) {
  const files = folders.flatMap((folder) =>
    readdirSync(posix.join(root, folder), { recursive: true }).map((name) => `${folder}/${name}`),
  );
  return new Map(
    files.filter((file) => file.endsWith('.ts')).map((file) => [file, readFileSync(posix.join(root, file), 'utf8')]),
  );
}

export function importGraph(sources) {
  return new Map([...sources].map(([file, text]) => [file, importsIn(file, text)]));
}

/** `layers` are folders, the lowest first. A file outside all of them is a fault too. */
export function layerFaults(graph, layers) {
  const layerOf = (path) => layers.findIndex((layer) => path.startsWith(`${layer}/`));
  return [...graph].flatMap(([file, targets]) => {
    if (layerOf(file) < 0) return [`${file} is in no layer`];
    const isAbove = (target) => layerOf(target) > layerOf(file) || target.startsWith('test/');
    return targets.filter(isAbove).map((target) => `${file} imports ${target}, which is above it`);
  });
}

/** Each cycle that a walk of the graph meets, as `a → b → a`. */
export function cyclesIn(graph) {
  const cycles = [];
  const done = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(' → '));
    else if (!done.has(file)) {
      for (const target of graph.get(file) ?? []) visit(target, [...path, file]);
      done.add(file);
    }
  };
  for (const file of graph.keys()) visit(file, []);
  return cycles;
}
