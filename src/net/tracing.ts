import type { Settings } from '../../config/options.js';
import type { TraceTopic } from '../../config/value-types.js';
import type { Logger } from '../../raft/runtime/logger.js';

/** One topic of the option `trace`. Ask `isOn` before making a message. None may hold a key, a value or a password. */
export class Tracer {
  constructor(
    private readonly topic: TraceTopic,
    private readonly settings: Pick<Settings, 'loglevel' | 'trace'>,
    private readonly logger: Logger,
  ) {}

  get isOn(): boolean {
    return this.settings.loglevel === 'debug' && this.settings.trace.includes(this.topic);
  }

  log(message: string): void {
    if (this.isOn) this.logger.debug(`<${this.topic}> ${message}`);
  }
}
