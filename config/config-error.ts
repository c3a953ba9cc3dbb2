/** A fault in what the user configured. The message is one line, fit to show as it is, and holds no secret. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}

const MAX_QUOTED_LENGTH = 80;

/** A user's text for a message: short, and with nothing that could break the line or drive a terminal. */
export function quoted(text: string): string {
  const short = text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}...` : text;
  return `'${escapeControls(short)}'`;
}

/** Spells out control characters, and the invisible ones that reorder or break a line. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) => {
    const code = char.codePointAt(0)!;
    return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u{${code.toString(16)}}`;
  });
}
