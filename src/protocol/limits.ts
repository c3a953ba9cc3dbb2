/** Arguments in one request, the command's name included. */
export const MAX_ARGUMENTS = 1024 * 1024;

/** One inline request, without its line end. */
export const MAX_INLINE_BYTES = 64 * 1024;

/** One key or string value, however high `proto-max-bulk-len` is set. */
export const MAX_STRING_BYTES = 1024 * 1024 * 1024;

/** One request, or the replies that wait in one writer. The longest string fits in either. */
export const MAX_MESSAGE_BYTES = MAX_STRING_BYTES + 16 * 1024 * 1024;

/** A request from a client that has yet to authenticate. */
export const MAX_STRANGER_ARGUMENTS = 10;
export const MAX_STRANGER_BULK_BYTES = 16 * 1024;
