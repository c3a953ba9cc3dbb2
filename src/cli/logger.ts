import { mkdirSync, openSync } from 'node:fs';
import { resolve } from 'node:path';
import { isatty } from 'node:tty';
import { destination, type LevelWithSilent, type Logger, pino } from 'pino';
import { prettyFactory } from 'pino-pretty';
import type { Config } from '../../config/config.js';
import { escapeControls } from '../../config/config-error.js';
import type { LogLevel, Settings } from '../../config/options.js';

const PINO_LEVELS: Record<LogLevel, LevelWithSilent> = {
  debug: 'trace',
  verbose: 'debug',
  notice: 'info',
  warning: 'warn',
  nothing: 'silent',
};
const LABELS = 'debug:10,verbose:20,notice:30,warning:40,error:50,fatal:60';
const COLOURS = 'debug:gray,verbose:blue,notice:green,warning:yellow,error:red,fatal:bgRed';
const STDOUT = 1;
const MAX_UNWRITTEN_BYTES = 2 ** 20;

/** Only the frames of a stack get lines of their own, so no text from outside can forge a record. */
function describeError(message: string, stack: unknown): string {
  const frames = typeof stack === 'string' ? stack.split('\n').slice(message.split('\n').length) : [];
  const lines = [message, ...frames.filter((frame) => frame.startsWith('    at '))];
  return lines.map(escapeControls).join('\n');
}

function describeRecord({ msg, err, ...fields }: Record<string, unknown>): string {
  const details = Object.entries(fields).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`);
  const line = escapeControls(`${msg ?? ''}${details.join('')}`);
  if (err === undefined || err === null) return line;
  const { message = err, stack } = err as { message?: unknown; stack?: unknown };
  const cause = describeError(String(message), stack);
  return cause.startsWith(line) ? cause : `${line}: ${cause}`;
}

function openLog({ dir, logfile }: Settings): number {
  if (logfile === '') return STDOUT;
  try {
    mkdirSync(dir, { recursive: true });
    return openSync(resolve(dir, logfile), 'a');
  } catch (error) {
    throw new Error(`cannot open the log file: ${(error as Error).message}`);
  }
}

/** Writes are synchronous, so the last line before a crash is never lost. The level follows `CONFIG SET`. */
export function createLogger(config: Config): Logger {
  const fd = openLog(config.values);
  const output = destination({ fd, sync: true, maxLength: MAX_UNWRITTEN_BYTES });
  // A log that cannot be written is no reason to stop serving, and there is nowhere left to say so.
  output.on('error', () => {});
  const prettify = prettyFactory({
    colorize: isatty(fd) && !process.env.NO_COLOR,
    customLevels: LABELS,
    customColors: COLOURS,
    translateTime: 'SYS:yyyy-mm-dd HH:MM:ss.l',
  });
  // pino-pretty prints some fields, such as `name`, as they are. So it gets none but those that we made.
  const write = (json: string) => {
    const { level, time, pid, ...record } = JSON.parse(json);
    output.write(prettify({ level, time, pid, msg: describeRecord(record) }));
  };
  const logger = pino({ base: { pid: process.pid }, level: PINO_LEVELS[config.values.loglevel] }, { write });
  config.onChange(() => {
    logger.level = PINO_LEVELS[config.values.loglevel];
  });
  return logger;
}
