import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

// What config.sh prints goes to standard error, so that standard output carries only the values.
const SOURCE_AND_PRINT = `
if [ -e config.sh ]; then bash -n config.sh || exit; source ./config.sh >&2; fi
for name in "$@"; do printf '%s\\0' "\${!name}"; done`;

/** The variables of a folder's optional config.sh. It beats the environment, which beats the defaults. */
export class ShellConfig<Name extends string> {
  readonly #path: string;
  readonly #values: Record<Name, string>;

  constructor(dir: string, defaults: Record<Name, string>) {
    this.#path = join(dir, 'config.sh');
    const names = Object.keys(defaults) as Name[];
    const initial = Object.fromEntries(names.map((name) => [name, process.env[name] || defaults[name]]));
    const { stdout, error } = spawnSync('bash', ['-c', SOURCE_AND_PRINT, 'bash', ...names], {
      cwd: dir,
      env: { ...process.env, ...initial },
      stdio: ['ignore', 'pipe', 'inherit'],
      encoding: 'utf8',
    });
    if (error) throw new Error(`cannot run bash in ${dir}: ${error.message}`);
    const values = stdout.split('\0').slice(0, -1);
    if (values.length !== names.length) throw new Error(`bash could not read ${this.#path}`);
    // To bash, the CR of a file saved on Windows is part of the value.
    this.#values = Object.fromEntries(names.map((name, i) => [name, values[i]!.trim()])) as Record<Name, string>;
  }

  text(name: Name): string {
    return this.#values[name];
  }

  integer(name: Name, min: number, max: number): number {
    const text = this.#values[name];
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new Error(`${name} must be an integer from ${min} to ${max}, not '${text}'; set it in ${this.#path}`);
  }
}

export const shellQuote = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;
