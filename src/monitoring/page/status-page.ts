import { countSlots, formatRange, SLOT_COUNT, type SlotRange } from '../../../shardgroups/slots.js';
import type { GroupReport, MoveReport, NodeReport } from '../../handlers/cluster/group-report.js';
import { humanBytes } from '../../handlers/server/memory-use.js';
import type { GroupView } from '../survey.js';
import { COLOUR_COUNT, SCRIPT, STYLE } from './assets.js';
import { html, Markup } from './markup.js';

const MAX_LISTED_RANGES = 6;
const MAX_LISTED_MOVES = 100;
/** A range has room for its group's name from this many slots on. */
const MIN_NAMED_SLOTS = 1400;
const TICKS = [0, 4096, 8192, 12_288, SLOT_COUNT - 1];

export interface Status {
  readonly address: string;
  readonly version: string;
  /** Why this node does not serve, if it does not. */
  readonly obstacle: string | undefined;
  readonly groups: readonly GroupView[];
}

type Verdict = readonly [tone: 'good' | 'warn' | 'bad' | 'faint', text: string];
type Move = MoveReport & { readonly sourceId: string };
/** The class that has a group's colour. */
type Colours = ReadonlyMap<string, string>;

const HEALTH: Record<NodeReport['health'], Verdict> = {
  online: ['good', 'online'],
  snapshot: ['warn', 'receiving a snapshot'],
  unreachable: ['bad', 'unreachable'],
  unknown: ['faint', 'unknown'],
};

const count = (value: number): string => value.toLocaleString('en-US');
const counted = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
/** `INFO`'s 9.35M could be taken for a count. */
const size = (bytes: number): string => humanBytes(bytes).replace(/([KMGT]?)B?$/, ' $1B');
const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);
const sizeOf = ({ start, end }: SlotRange): number => end - start + 1;
const percent = (slots: number): string => `${((100 * slots) / SLOT_COUNT).toFixed(3)}%`;
const shortId = (id: string): string => id.slice(0, 8);
const reportIn = ({ report }: GroupView): GroupReport | undefined => (typeof report === 'string' ? undefined : report);
const badge = ([tone, text]: Verdict): Markup => html`<span class="badge ${tone}">${text}</span>`;

function groupName(id: string, colours: Colours): Markup {
  return html`<code class="group ${colours.get(id)}" title="${id}">${shortId(id)}</code>`;
}

function listed(ranges: readonly SlotRange[]): string {
  const more = ranges.length > MAX_LISTED_RANGES ? ` and ${count(ranges.length - MAX_LISTED_RANGES)} more` : '';
  return ranges.slice(0, MAX_LISTED_RANGES).map(formatRange).join(', ') + more;
}

function groupVerdict({ report }: GroupView): Verdict {
  if (report === 'not asked') return ['faint', 'not asked'];
  if (report === 'silent') return ['bad', 'no answer'];
  if (!report.isFromLeader) return ['bad', 'no leader'];
  return report.nodes.every(({ health }) => health === 'online') ? ['good', 'healthy'] : ['warn', 'degraded'];
}

function clusterVerdict(groups: readonly GroupView[], assigned: number): Verdict {
  const tones = groups.map((group) => groupVerdict(group)[0]);
  if (groups.length === 0) return ['faint', 'no cluster'];
  if (tones.includes('bad')) return ['bad', 'a group is down'];
  if (assigned < SLOT_COUNT) return ['bad', `${counted(SLOT_COUNT - assigned, 'slot')} unassigned`];
  return tones.includes('warn') ? ['warn', 'degraded'] : ['good', 'healthy'];
}

/** Above a range that is moving is a strip in the colour of its target. */
function slotMap(groups: readonly GroupView[], running: readonly Move[], colours: Colours): Markup {
  const bar = (range: SlotRange, id: string, y: number, height: number, title: string): Markup =>
    html`<rect class="${colours.get(id)}" x="${percent(range.start)}" width="${percent(sizeOf(range))}" y="${y}"
      height="${height}"><title>${formatRange(range)} ${title} ${shortId(id)}</title></rect>`;
  const name = (range: SlotRange, id: string): Markup =>
    html`<text class="name" x="${percent(range.start + sizeOf(range) / 2)}" y="37" text-anchor="middle">${shortId(id)}</text>`;
  const anchor = (slot: number): string => (slot === 0 ? 'start' : slot === SLOT_COUNT - 1 ? 'end' : 'middle');
  return html`<svg id="slots" role="img" aria-label="Which group has which slots">
    <rect width="100%" y="12" height="42"><title>unassigned</title></rect>
    ${groups.map(({ id, ranges }) => ranges.map((range) => [bar(range, id, 12, 42, 'in'), sizeOf(range) >= MIN_NAMED_SLOTS && name(range, id)]))}
    ${running.map(({ targetId, ranges }) => ranges.map((range) => bar(range, targetId, 0, 9, 'moving to')))}
    ${TICKS.map((slot) => html`<text x="${percent(slot)}" y="69" text-anchor="${anchor(slot)}">${slot}</text>`)}
  </svg>${running.length > 0 && html`<p class="faint">A strip above marks slots that are moving, in the colour of their target.</p>`}`;
}

function groupCard(group: GroupView, self: string, colours: Colours): Markup {
  const report = reportIn(group);
  const known = group.nodes.map(({ address }) => ({ address, role: '', health: 'unknown' as const, lagEntries: 0 }));
  const rows = [...(report?.nodes ?? known)]
    .sort((a, b) => a.address.localeCompare(b.address, 'en', { numeric: true }))
    .map(
      ({ address, role, health, lagEntries }) => html`<tr>
        <td><code>${address}</code>${address === self && html` <span class="faint">(this)</span>`}</td>
        <td>${role === 'leader' ? html`<b>leader</b>` : role}</td>
        <td class="${HEALTH[health][0]}">${HEALTH[health][1]}</td>
        <td class="number">${report?.isFromLeader && role !== 'leader' ? count(lagEntries) : ''}</td></tr>`,
    );
  const slots = countSlots(group.ranges);
  return html`<section class="card ${colours.get(group.id)}" id="${group.id}">
    <h3>${groupName(group.id, colours)}<span class="end">${badge(groupVerdict(group))}</span></h3>
    <p>${slots === 0 ? 'No slots' : `${counted(slots, 'slot')}: ${listed(group.ranges)}`}</p>
    ${report && html`<p class="faint">${counted(report.keys, 'key')} · ${size(report.usedBytes)} · term ${report.term} · commit ${count(report.commitIndex)}</p>`}
    <table><tr><th>Node</th><th>Role</th><th>State</th><th class="number" title="Committed entries that it lacks">Lag</th></tr>${rows}</table>
  </section>`;
}

function progressOf({ isRunning, state, keys, totalKeys, bytes, message }: Move): Markup {
  if (state === 'key by key') return html`${counted(totalKeys, 'key')} left`;
  if (!isRunning) return html`${message || `${counted(keys, 'key')}, ${size(bytes)}`}`;
  const total = Math.max(keys, totalKeys);
  return html`<progress max="${total || 1}" value="${keys}"></progress>${count(keys)} of ${counted(total, 'key')}, ${size(bytes)}`;
}

function moveTable(moves: readonly Move[], colours: Colours): Markup {
  if (moves.length === 0) return html`<p class="faint">No slots are moving.</p>`;
  const rows = moves.slice(0, MAX_LISTED_MOVES).map((move) => {
    const tone = move.isRunning ? 'warn' : move.state === 'failed' ? 'bad' : 'faint';
    return html`<tr class="${colours.get(move.targetId)}"><td>${listed(move.ranges)}</td>
      <td>${groupName(move.sourceId, colours)}</td><td>${groupName(move.targetId, colours)}</td>
      <td class="${tone}">${move.state}</td><td>${progressOf(move)}</td></tr>`;
  });
  return html`<table><tr><th>Slots</th><th>From</th><th>To</th><th>State</th><th>Progress</th></tr>${rows}</table>
    ${moves.length > MAX_LISTED_MOVES && html`<p class="faint">and ${count(moves.length - MAX_LISTED_MOVES)} more</p>`}`;
}

export function statusPage({ address, version, obstacle, groups }: Status): string {
  // By id, so that a group keeps its colour when slots move.
  const ids = groups.map(({ id }) => id).sort();
  const colours = new Map(ids.map((id, place) => [id, `c${place % COLOUR_COUNT}`]));
  const reports = groups.flatMap((group) => reportIn(group) ?? []);
  const moves = groups.flatMap(
    (group) => reportIn(group)?.moves.map((move) => ({ ...move, sourceId: group.id })) ?? [],
  );
  const running = moves.filter(({ isRunning }) => isRunning);
  const assigned = countSlots(groups.flatMap(({ ranges }) => ranges));
  const nodes = sum(groups.map((group) => (reportIn(group) ?? group).nodes.length));
  const online = reports.flatMap((report) => report.nodes).filter(({ health }) => health === 'online').length;
  const atLeast = reports.length < groups.length ? '≥ ' : '';
  const totals = {
    Groups: count(groups.length),
    'Nodes online': `${atLeast}${count(online)} of ${count(nodes)}`,
    'Slots assigned': count(assigned),
    Keys: atLeast + count(sum(reports.map(({ keys }) => keys))),
    Data: atLeast + size(sum(reports.map(({ usedBytes }) => usedBytes))),
    'Running moves': count(running.length),
  };
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>shardraft ${address}</title><style>${new Markup(STYLE)}</style></head>
<body><p id="stale" class="card bad" role="alert" hidden></p>
<main>
  <header><h1>shardraft</h1>${badge(clusterVerdict(groups, assigned))}
    <span class="end faint">as seen from <code>${address}</code></span></header>
  ${obstacle !== undefined && html`<p class="warn">Not ready: ${obstacle}.</p>`}
  <dl>${Object.entries(totals).map(([name, value]) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>
  <h2>Slots</h2><div class="card">${slotMap(groups, running, colours)}</div>
  <h2>Groups</h2><div class="groups">${groups.map((group) => groupCard(group, address, colours))}</div>
  <h2>Moves</h2><div class="card" id="moves">${moveTable([...running, ...moves.filter(({ isRunning }) => !isRunning)], colours)}</div>
  <footer>shardraft ${version} · refreshes by itself · <a href="metrics">metrics</a></footer>
</main><script>${new Markup(SCRIPT)}</script></body></html>
`.text;
}
