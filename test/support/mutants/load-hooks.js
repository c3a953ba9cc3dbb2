// Hooks for Node's module loader, which hand it an edited text in place of a file's own.

let sources;

export function initialize(editedSources) {
  sources = editedSources;
}

export function load(url, context, nextLoad) {
  return sources.has(url) ? { format: 'module', source: sources.get(url), shortCircuit: true } : nextLoad(url, context);
}
