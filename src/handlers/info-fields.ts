// The text of `INFO` and `CLUSTER INFO`.

export type Fields = Record<string, string | number>;

export function formatFields(fields: Fields): string {
  return Object.entries(fields)
    .map(([name, value]) => `${name}:${value}\r\n`)
    .join('');
}
