/** The commands of Redis 8.8's array type, which a node does not have. */
export const ARRAY_COMMANDS: readonly string[] = (
  'arcount ardel ardelrange arget argetrange argrep arinfo arinsert arlastitems arlen armget armset arnext arop ' +
  'arring arscan arseek arset'
).split(' ');
