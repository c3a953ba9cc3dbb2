import type { Piece } from '../../cluster/backups/pieces.js';
import { setUserArguments } from '../definitions/listed-users.js';
import type { Target } from './target.js';

const LIBRARY_NAME = /^#![^\n]*?\sname=["']?(\w+)/i;
const MAX_HEADER_BYTES = 4096;

/** The scripts, libraries and users of all of a source's groups. The target's groups are others, so each gets them all. */
export class MergedCatalog {
  readonly libraries = new Map<string, Buffer>();
  readonly scripts = new Map<string, Buffer>();
  readonly users = new Map<string, Buffer>();
  /** Names under which groups had different things. */
  readonly disputedLibraries = new Set<string>();
  readonly disputedUsers = new Set<string>();
  #groups = 0;

  addCode(pieces: readonly Piece[]): void {
    for (const { kind, bytes } of pieces) {
      if (kind === 'script') this.scripts.set(bytes.toString('latin1'), bytes);
      else if (kind === 'library') this.#addLibrary(bytes);
    }
  }

  /** The users of a group without slots guard no key, so they have no say. */
  addGroup(pieces: readonly Piece[], hasSlots: boolean): void {
    this.addCode(pieces);
    if (!hasSlots) return;
    const lines = pieces.filter(({ kind }) => kind === 'user').map(({ bytes }) => bytes);
    const users = new Map(lines.map((line) => [setUserArguments(line.toString('latin1'))[0], line]));
    // A user that some groups lack would gain their keys.
    for (const name of new Set([...this.users.keys(), ...users.keys()])) {
      const [known, added] = [this.users.get(name), users.get(name)];
      if (this.#groups === 0) this.users.set(name, added!);
      else if (!known || !added?.equals(known)) {
        this.users.delete(name);
        this.disputedUsers.add(name);
      }
    }
    this.#groups++;
  }

  async loadCode(target: Target): Promise<void> {
    for (const code of this.libraries.values()) await target.callAll('FUNCTION', 'LOAD', 'REPLACE', code);
    for (const source of this.scripts.values()) await target.callAll('SCRIPT', 'LOAD', source);
  }

  /** The caller's own user comes last, since its new rules may shut the caller out. */
  async loadUsers(target: Target, ownName: string): Promise<void> {
    const ordered = [...this.users].sort(([a], [b]) => Number(a === ownName) - Number(b === ownName));
    for (const [, line] of ordered) {
      const words = setUserArguments(line.toString('latin1')).map((word) => Buffer.from(word, 'latin1'));
      await target.callAll('ACL', 'SETUSER', ...words);
    }
  }

  get notes(): string[] {
    return [...this.disputedLibraries].map(
      (name) => `The library ${name} differed from group to group. That of the group with the lowest slot is used.`,
    );
  }

  #addLibrary(code: Buffer): void {
    const name = LIBRARY_NAME.exec(code.toString('latin1', 0, MAX_HEADER_BYTES))?.[1];
    if (name === undefined) throw new Error('a function library has no name');
    const known = this.libraries.get(name);
    if (!known) this.libraries.set(name, code);
    else if (!known.equals(code)) this.disputedLibraries.add(name);
  }
}
