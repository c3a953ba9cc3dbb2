// `INFO` on `sentinel-port`, with the sections that Redis's Sentinel has.
import { formatAddress } from '../../../shardgroups/address.js';
import type { NodeCall } from '../../dispatch/command.js';
import type { Sentinel } from '../../sentinel/sentinel.js';
import { type Fields, formatFields } from '../info-fields.js';
import { infoText, sectionsNamed } from '../server/info.js';
import type { Readings } from '../server/readings.js';
import { keywords } from '../server/server.js';

const SHARED_SECTIONS = ['Server', 'Clients', 'Stats', 'CPU'];
const NAMES_OF_OWN_SECTION = ['sentinel', 'default', 'all', 'everything'];

function ownSection({ view: { master, replicas, sentinels } }: Sentinel): Fields {
  const counts = `slaves=${replicas.length},sentinels=${sentinels.length + 1}`;
  return {
    sentinel_masters: master ? 1 : 0,
    sentinel_tilt: 0,
    sentinel_tilt_since_seconds: -1,
    sentinel_total_tilt: 0,
    sentinel_running_scripts: 0,
    sentinel_scripts_queue_length: 0,
    sentinel_simulate_failure_flags: 0,
    ...(master && {
      master0: `name=${master.name},status=${master.isDown ? 'odown' : 'ok'},address=${formatAddress(master)},${counts}`,
    }),
  };
}

export function sentinelInfo(call: NodeCall, sentinel: Sentinel, readings: Readings): void {
  const names = keywords(call);
  const titles = sectionsNamed(names).filter((title) => SHARED_SECTIONS.includes(title));
  const shared = infoText(readings, titles, {
    Server: (usual) => ({ ...usual, redis_mode: 'sentinel', tcp_port: readings.env.settings.sentinelPort }),
  });
  const wantsOwn = names.length === 0 || names.some((name) => NAMES_OF_OWN_SECTION.includes(name));
  const own = wantsOwn ? `# Sentinel\r\n${formatFields(ownSection(sentinel))}` : '';
  // Redis's Sentinel gives a plain string in RESP3 too.
  call.reply.bulkText([shared, own].filter(Boolean).join('\r\n'));
}
