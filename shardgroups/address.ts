export interface Address {
  readonly host: string;
  readonly port: number;
}

/** More than any valid address has. */
export const MAX_ADDRESS_BYTES = 300;
const ADDRESS = /^(?:\[([0-9a-fA-F:.]{2,45})\]|([\w.:-]{1,253})):(\d{1,5})$/;

/** Reads `host:port`. An IPv6 host may stand in brackets, or bare as Redis prints it. */
export function parseAddress(text: string): Address | undefined {
  const match = ADDRESS.exec(text);
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3]);
  return host !== undefined && port >= 1 && port <= 65535 ? { host, port } : undefined;
}

/** The form of `-MOVED` and `CLUSTER NODES`, which put no brackets round an IPv6 host. */
export function formatAddress({ host, port }: Address): string {
  return `${host}:${port}`;
}
