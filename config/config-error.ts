const MAX_REPORTED_FAULTS = 100;

/** Faults in what the user configured. The message has one line for each, fit to show as it is, and holds no secret. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  static of(faults: readonly string[]): ConfigError {
    const more = faults.length - MAX_REPORTED_FAULTS;
    const lines = faults.slice(0, MAX_REPORTED_FAULTS);
    return new ConfigError([...lines, ...(more > 0 ? [`and ${more} more`] : [])].join('\n'));
  }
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
