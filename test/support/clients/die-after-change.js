// Preloaded into `shardraft cluster`: kills it as soon as it has sent a change that no earlier run died of.
import { writeSync } from 'node:fs';
import { Socket } from 'node:net';

const CHANGE =
  /\r\n(RAFT\.(CLUSTER|NODE|TRANSFER_LEADER)|LINK|RESTORE|ADDSLOTSRANGE|MIGRATESLOTS|FORGET|SETUSER|LOAD)\r\n/;
const earlier = process.env.EARLIER_DEATHS.split('\n');
const { write } = Socket.prototype;

Socket.prototype.write = function (data, ...rest) {
  const line = `died of ${JSON.stringify(data)}`;
  if (!CHANGE.test(data) || earlier.includes(line)) return write.call(this, data, ...rest);
  writeSync(2, `${line}\n`);
  return write.call(this, data, 'latin1', () => process.kill(process.pid, 'SIGKILL'));
};
