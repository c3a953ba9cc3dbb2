import { createHash } from 'node:crypto';
import { onPayload } from '../../commands/data/dump-restore.js';
import { MAX_TOTAL_BYTES } from '../../lua/catalog.js';
import { MAX_NAME_BYTES, nameOfLibrary } from '../../lua/shebang.js';
import type { Argv } from '../../protocol/argv.js';
import { readLibraries } from '../../rdb/libraries.js';
import { catalogBytesOf, requireCatalogRoom } from '../backup-files/conversion.js';

/** The libraries of a replay, and the scripts that Redis logged before 7.0. Redis has accepted each change already. */
export class ReplayedCode {
  /** By name. */
  readonly libraries = new Map<string, Buffer>();
  /** By digest. */
  readonly scripts = new Map<string, Buffer>();
  #bytes = 0;

  addLibrary(code: Buffer): void {
    this.#put(this.libraries, nameOfLibrary(code), code);
  }

  addScript(source: Buffer): void {
    this.#put(this.scripts, createHash('sha1').update(source).digest('hex'), source);
  }

  /** False if it is no command that changes them. */
  run(argv: Argv): boolean {
    if (argv.count < 2) return false;
    const name = `${argv.keyword(0)} ${argv.keyword(1)}`;
    if (name === 'function flush') this.#empty(this.libraries);
    else if (name === 'script flush') this.#empty(this.scripts);
    else if (argv.count < 3) return false;
    else if (name === 'function load') this.addLibrary(argv.bytes(argv.count - 1));
    else if (name === 'function delete') this.#drop(this.libraries, argv.excerpt(2, MAX_NAME_BYTES + 1));
    else if (name === 'function restore') this.#restore(argv);
    else if (name === 'script load') this.addScript(argv.bytes(2));
    else return false;
    return true;
  }

  #restore(argv: Argv): void {
    const codes = onPayload(() => readLibraries(argv.bytes(2), MAX_TOTAL_BYTES));
    if (argv.count > 3 && argv.is(3, 'flush')) this.#empty(this.libraries);
    for (const code of codes) this.addLibrary(code);
  }

  #put(all: Map<string, Buffer>, name: string, code: Buffer): void {
    this.#drop(all, name);
    this.#bytes += catalogBytesOf(code);
    requireCatalogRoom(this.#bytes);
    all.set(name, Buffer.from(code));
  }

  #drop(all: Map<string, Buffer>, name: string): void {
    const code = all.get(name);
    if (code) this.#bytes -= catalogBytesOf(code);
    all.delete(name);
  }

  #empty(all: Map<string, Buffer>): void {
    for (const name of all.keys()) this.#drop(all, name);
  }
}
