import { asBoolean, asBytes, asFields, asText, listOf, oneOf, shapeOf } from '../../raft/codec/codec.js';
import { CommandError } from '../protocol/errors.js';
import { SCRIPT_FLAGS } from './shebang.js';

/** For the scripts, and again for the libraries. */
const MAX_COUNT = 10_000;
export const MAX_TOTAL_BYTES = 32 * 1024 * 1024;
export const MAX_SOURCE_BYTES = 8 * 1024 * 1024;
export const MAX_FUNCTIONS_PER_LIBRARY = 10_000;
export const MAX_DESCRIPTION_BYTES = 64 * 1024;

export const NO_LIBRARY = 'ERR Library not found';

const asScript = shapeOf({ type: oneOf('script'), sha: asText, source: asBytes, isLoaded: asBoolean });
const asFunction = shapeOf({
  name: asText,
  description: (value) => (value === null ? null : asBytes(value)),
  flags: listOf(oneOf(...SCRIPT_FLAGS), SCRIPT_FLAGS.length),
});
const asLibrary = shapeOf({ name: asText, code: asBytes, functions: listOf(asFunction, MAX_FUNCTIONS_PER_LIBRARY) });
const asLibraries = shapeOf({
  type: oneOf('libraries'),
  dropped: listOf(asText, MAX_COUNT),
  added: listOf(asLibrary, MAX_COUNT),
});

/** `isLoaded` if it came by `SCRIPT LOAD`, and not only by `EVAL`. */
export type Script = ReturnType<typeof asScript>;
export type FunctionInfo = ReturnType<typeof asFunction>;
export type Library = ReturnType<typeof asLibrary>;
export type CatalogChange = Script | ReturnType<typeof asLibraries> | { readonly type: 'flush-scripts' };

export function asCatalogChange(value: unknown): CatalogChange {
  const { type } = asFields(value);
  if (type === 'flush-scripts') return { type };
  return type === 'script' ? asScript(value) : asLibraries(value);
}

export function checkSourceSize({ length }: Buffer): void {
  if (length > MAX_SOURCE_BYTES)
    throw new CommandError(`ERR A script or library has ${MAX_SOURCE_BYTES} bytes at most`);
}

/** Scripts by their SHA-1. At a limit the oldest of those that only `EVAL` has sent goes, or else the oldest. */
class ScriptCache {
  bytes = 0;
  private readonly evaluated = new Map<string, Script>();
  private readonly loaded = new Map<string, Script>();

  get size(): number {
    return this.evaluated.size + this.loaded.size;
  }

  get all(): Script[] {
    return [...this.loaded.values(), ...this.evaluated.values()];
  }

  get(sha: string): Script | undefined {
    return this.loaded.get(sha) ?? this.evaluated.get(sha);
  }

  add(script: Script): void {
    this.drop(script.sha);
    while (this.size >= MAX_COUNT || this.bytes + script.source.length > MAX_TOTAL_BYTES) {
      const [oldest] = (this.evaluated.size > 0 ? this.evaluated : this.loaded).keys();
      if (oldest === undefined) break;
      this.drop(oldest);
    }
    (script.isLoaded ? this.loaded : this.evaluated).set(script.sha, script);
    this.bytes += script.source.length;
  }

  private drop(sha: string): void {
    this.bytes -= this.get(sha)?.source.length ?? 0;
    this.loaded.delete(sha);
    this.evaluated.delete(sha);
  }
}

function sizeOf({ code, functions }: Library): number {
  return functions.reduce((sum, { name, description }) => sum + name.length + (description?.length ?? 0), code.length);
}

/** A group's scripts and function libraries, as its log has them. Replaying a change runs no Lua. */
export class Catalog {
  scripts = new ScriptCache();
  /** What this node was sent as a follower. It is not replicated, so a leader does not look here. */
  unlogged = new ScriptCache();
  readonly libraries = new Map<string, Library>();
  /** By name in lower case. */
  readonly functions = new Map<string, { readonly library: Library; readonly info: FunctionInfo }>();

  apply(change: CatalogChange): void {
    if (change.type === 'script') this.scripts.add(change);
    else if (change.type === 'flush-scripts') {
      this.scripts = new ScriptCache();
      this.unlogged = new ScriptCache();
    } else {
      for (const name of change.dropped) {
        for (const info of this.libraries.get(name)?.functions ?? []) this.functions.delete(info.name.toLowerCase());
        this.libraries.delete(name);
      }
      for (const library of change.added) {
        this.libraries.set(library.name, library);
        for (const info of library.functions) this.functions.set(info.name.toLowerCase(), { library, info });
      }
    }
  }

  /** The change that drops and adds these libraries. Throws if two functions would have one name, or at a limit. */
  replacing(dropped: readonly string[], added: readonly Library[]): CatalogChange {
    const isDropped = new Set(dropped);
    const libraries = [...[...this.libraries.values()].filter(({ name }) => !isDropped.has(name)), ...added];
    const names = new Set<string>();
    for (const { name } of libraries.flatMap(({ functions }) => functions)) {
      if (names.has(name.toLowerCase())) throw new CommandError(`ERR Function ${name} already exists`);
      names.add(name.toLowerCase());
    }
    if (libraries.length > MAX_COUNT || libraries.reduce((sum, each) => sum + sizeOf(each), 0) > MAX_TOTAL_BYTES)
      throw new CommandError(
        `ERR A shardgroup has ${MAX_COUNT} libraries and ${MAX_TOTAL_BYTES} bytes of them at most`,
      );
    return { type: 'libraries', dropped, added };
  }

  /** The changes that make an empty catalog equal to this one. */
  toChanges(): CatalogChange[] {
    const libraries = [...this.libraries.values()];
    return [
      ...this.scripts.all,
      ...libraries.map((each) => ({ type: 'libraries', dropped: [], added: [each] }) as const),
    ];
  }
}
