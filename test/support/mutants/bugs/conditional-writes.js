const bounds = 'src/commands/data/counter-bounds.js';

export const BUGS = {
  'condition-compares-only-lengths': [
    {
      file: 'src/commands/data/string-comparison.js',
      find: 'at + piece.length) !== 0',
      replace: 'at + piece.length) > 1',
    },
  ],
  'balance-can-be-overdrawn': [{ file: bounds, find: 'numbers.isLess(sum, lower)', replace: 'false' }],
  'saturated-counter-logs-another-value': [
    { file: bounds, find: ": [text, 'KEEPTTL']", replace: ": [text.replace(/^100$/, '101'), 'KEEPTTL']" },
  ],
};
