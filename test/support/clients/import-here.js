import { importCommand } from '#src/admin/data/import.js';
import { Output } from '#src/admin/printing/output.js';

/** `shardraft cluster import` without the cost of a process. Resolves to what it printed. */
export async function importHere({ host, port }, flags) {
  let printed = '';
  const write = (text) => {
    printed += text;
  };
  await importCommand({ host, port }, flags, new Output({}, { write }));
  return printed;
}
