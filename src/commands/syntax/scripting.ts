import type { SyntaxLines } from './notation.js';
import { FLUSH_MODE } from './phrases.js';

const INPUT = 'numkeys:int [key...] [argument...]';

// biome-ignore format: a table
export const scriptingSyntax: SyntaxLines = {
  'eval eval_ro': `script ${INPUT}`,
  'evalsha evalsha_ro': `sha1 ${INPUT}`,
  'fcall fcall_ro': `function ${INPUT}`,
  'script|load': 'script',
  'script|exists': 'sha1...',
  'script|debug': 'NO',
  'script|flush function|flush': FLUSH_MODE,
  'function|load': '[REPLACE] code',
  'function|list': '[LIBRARYNAME pattern:string] [WITHCODE]',
  'function|delete': 'library',
  'function|restore': 'payload [FLUSH | APPEND | REPLACE]',
};
