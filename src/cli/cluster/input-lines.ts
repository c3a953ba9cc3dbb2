// Standard input as a source of arguments, which keeps passwords out of the list of processes.

const MAX_INPUT_BYTES = 1024 * 1024;

/** Empty lines are left out. */
export async function readInputLines(): Promise<string[]> {
  let input = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    input = Buffer.concat([input, chunk]);
    if (input.length > MAX_INPUT_BYTES) throw new Error(`standard input has over ${MAX_INPUT_BYTES} bytes`);
  }
  return input
    .toString()
    .split(/\r?\n/)
    .filter((line) => line !== '');
}
