import { requests } from '../nodes/in-process.js';
import { waitFor } from '../nodes/processes.js';

/** A connection that has sent `MONITOR`, after the commands in `login`. */
export async function startMonitor(nodes, server, ...login) {
  const socket = (await nodes.socket(server)).setEncoding('latin1');
  const monitor = {
    socket,
    text: '',
    /** The lines so far, without their times and with `client` for an address. */
    get lines() {
      const lines = [...monitor.text.matchAll(/^\+\d+\.\d{6} \[0 (lua|127\.0\.0\.1:\d+)\] (.*)\r\n/gm)];
      return lines.map(([, source, words]) => `${source === 'lua' ? source : 'client'} ${words}`);
    },
    sees: (text) => waitFor(() => monitor.text.includes(text), { what: `${text} on the monitor` }),
  };
  socket.on('data', (text) => {
    monitor.text += text;
  });
  socket.write(requests(...login, 'MONITOR'));
  await monitor.sees('+OK\r\n'.repeat(login.length + 1));
  return monitor;
}
