/** A refusal that becomes an error reply. The message is the reply without its `-`, such as `ERR syntax error`. */
export class CommandError extends Error {
  constructor(message: string) {
    // Clients can cause these at will, and capturing a stack costs more than running a command.
    const stackTraceLimit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = stackTraceLimit;
  }
}

/** Bytes that are no request. Nothing after them can be trusted, so the connection must close. */
export class ProtocolError extends Error {}

export const SYNTAX_ERROR = 'ERR syntax error';
export const NOT_AN_INTEGER = 'ERR value is not an integer or out of range';

export function wrongArity(commandName: string): CommandError {
  return new CommandError(`ERR wrong number of arguments for '${commandName}' command`);
}
