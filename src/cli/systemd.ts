// `supervised`. systemd listens on a Unix datagram socket, which Node cannot open, so its own tool carries the message.

import { execFile } from 'node:child_process';
import type { Settings } from '../../config/options.js';
import type { Logger } from '../../raft/runtime/logger.js';

const NOTIFY_TIMEOUT_MS = 10_000;

export function isUnderSystemd({ supervised }: Settings): boolean {
  return (supervised === 'systemd' || supervised === 'auto') && Boolean(process.env.NOTIFY_SOCKET);
}

export function tellSystemdOfStart(settings: Settings, logger: Logger): void {
  if (!isUnderSystemd(settings)) {
    if (settings.supervised === 'systemd') logger.warn('supervised systemd has no effect, as NOTIFY_SOCKET is not set');
    return;
  }
  execFile('systemd-notify', ['--ready', `--pid=${process.pid}`], { timeout: NOTIFY_TIMEOUT_MS }, (error) => {
    if (error) logger.warn(`cannot tell systemd of the start, so give the unit Type=exec: ${error.message.trim()}`);
    else logger.info('ran systemd-notify, which systemd heeds if the unit has NotifyAccess=all');
  });
}
