const MAX_EXAMPLES = 5;
const MAX_EXAMPLE_BYTES = 100;
const MAX_KINDS = 100;

/** One kind of thing that an import cannot carry. */
export interface Loss {
  readonly what: string;
  count: number;
  /** The first few keys. */
  readonly examples: string[];
}

/** Counts what is lost, in bounded memory. */
export class Losses {
  readonly #byKind = new Map<string, Loss>();

  get all(): Loss[] {
    return [...this.#byKind.values()];
  }

  add(kind: string, key?: Buffer): void {
    const what = this.#byKind.has(kind) || this.#byKind.size < MAX_KINDS ? kind : 'things of further kinds';
    const loss = this.#byKind.get(what) ?? { what, count: 0, examples: [] };
    this.#byKind.set(what, loss);
    loss.count++;
    if (key && loss.examples.length < MAX_EXAMPLES) loss.examples.push(key.toString('utf8', 0, MAX_EXAMPLE_BYTES));
  }
}

export function describeLoss({ what, count, examples }: Loss): string {
  const names = examples.map((key) => JSON.stringify(key)).join(', ');
  return `Cannot carry ${what}: ${count.toLocaleString('en-US')}${names && ` (${names}${count > examples.length ? ', …' : ''})`}`;
}
