import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export function locate(program: string): string | undefined {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .map((dir) => join(dir, program))
    .find(existsSync);
}

export function isInstalled(program: string): boolean {
  return locate(program) !== undefined;
}
