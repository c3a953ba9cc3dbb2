/** A request as a client sends it: a RESP array of bulk strings. Strings are latin1. */
export function encodeRequest(args: readonly (Buffer | string | number)[]): Buffer {
  const parts = args.map((arg) => (typeof arg === 'number' ? String(arg) : arg));
  const header = `*${parts.length}\r\n`;
  const size = parts.reduce((sum, part) => sum + `$${part.length}\r\n\r\n`.length + part.length, header.length);
  const request = Buffer.allocUnsafe(size);
  let at = request.write(header, 'latin1');
  for (const part of parts) {
    at += request.write(`$${part.length}\r\n`, at, 'latin1');
    at += typeof part === 'string' ? request.write(part, at, 'latin1') : part.copy(request, at);
    at += request.write('\r\n', at, 'latin1');
  }
  return request;
}
