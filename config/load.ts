import { resolve } from 'node:path';
import { Config, ConfigError } from './config.js';
import { COMMAND_LINE, type Directive, settle } from './directives.js';
import { readConfigFile } from './file.js';
import { entriesOf, withIncludes } from './includes.js';
import type { CommandRules } from './security-lines.js';

/** As in Redis, a flag's value is every word up to the next flag. `--name=value` also takes one that starts with `--`. */
function parseFlags(args: readonly string[]): Directive[] {
  const directives: (Directive & { words: string[] })[] = [];
  for (const arg of args) {
    const [, name, value] = /^--([^=]*)(?:=(.*))?$/s.exec(arg) ?? [];
    const last = directives.at(-1);
    if (name !== undefined) directives.push({ name, words: value === undefined ? [] : [value], origin: COMMAND_LINE });
    else if (last) last.words.push(arg);
    else throw new ConfigError('command line: expected at most one config file, then options as --NAME VALUE');
  }
  return directives;
}

/** Reads `[config-file] [--NAME VALUE]…`. Flags beat the file. With `commands`, the names of commands are checked too. */
export function loadConfig(args: readonly string[], commands?: CommandRules): { config: Config; warnings: string[] } {
  const path = args[0]?.startsWith('-') ? undefined : args[0];
  const flags = parseFlags(path === undefined ? args : args.slice(1));
  const file = path === undefined ? undefined : readConfigFile(path);
  const all = withIncludes(path, file ? entriesOf(file) : [], flags);
  const { settings, warnings } = settle(all.entries, commands);
  return {
    config: new Config(settings, path === undefined ? undefined : resolve(path)),
    warnings: [...(file?.warnings ?? []), ...all.warnings, ...warnings],
  };
}
