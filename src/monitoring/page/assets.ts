import { createHash } from 'node:crypto';

// The page is one document, so that it needs no route and no file besides.

const GROUP_COLOURS = ['#3b76d1', '#1d9a84', '#9560c9', '#c98a1b', '#d1629b', '#5b9a32', '#2b9cc2', '#8a7461'];
export const COLOUR_COUNT = GROUP_COLOURS.length;
const REFRESH_MS = 2000;

export const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --ink: #1b2230; --faint: #5f6b7d; --line: #dfe3ea;
  --good: #14753c; --warn: #935f00; --bad: #c22a2a; }
@media (prefers-color-scheme: dark) {
  :root { --page: #11151c; --card: #1a202a; --ink: #e5e9f0; --faint: #97a2b4; --line: #2c3543;
    --good: #56c987; --warn: #e6b04b; --bad: #f47c7c; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 78rem; padding: 1.5rem; background: var(--page); color: var(--ink);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; }
header, h3 { display: flex; flex-wrap: wrap; align-items: center; gap: .4rem .7rem; }
h1 { margin: 0; font-size: 1.45rem; }
h2 { margin: 1.6rem 0 .6rem; font-size: 1rem; }
h3 { margin: 0; font-size: 1rem; }
p { margin: .3rem 0; overflow-wrap: anywhere; }
a { color: inherit; }
code { font: .95em ui-monospace, monospace; overflow-wrap: anywhere; }
.end { margin-left: auto; }
.faint, th, dt, footer { color: var(--faint); font-weight: 400; }
.good { color: var(--good); } .warn { color: var(--warn); } .bad { color: var(--bad); }
.badge { padding: .05rem .6rem; border: 1px solid; border-radius: 1rem; font-size: .8rem; font-weight: 600; }
.card, dl > div { padding: .9rem 1rem; border: 1px solid var(--line); border-radius: .5rem; background: var(--card); }
.card { overflow-x: auto; }
dl, .groups { display: grid; gap: .8rem; }
dl { margin: 1.1rem 0 0; grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)); }
dd { margin: 0; font-size: 1.35rem; font-weight: 600; }
.groups { grid-template-columns: repeat(auto-fill, minmax(min(23rem, 100%), 1fr)); }
.groups .card { border-top: 3px solid var(--group); }
table { width: 100%; border-collapse: collapse; }
.groups table { margin-top: .5rem; }
th, td { padding: .3rem .7rem .3rem 0; text-align: left; }
th:last-child, td:last-child { padding-right: 0; }
th { font-size: .8rem; }
td { border-top: 1px solid var(--line); white-space: nowrap; }
#moves td:first-child, #moves td:last-child { min-width: 6rem; white-space: normal; }
.number { text-align: right; }
.group { white-space: nowrap; }
.group::before { content: ''; display: inline-block; width: .7em; height: .7em; margin-right: .4em; border-radius: 2px;
  background: var(--group); }
svg { display: block; width: 100%; height: 72px; }
rect { fill: var(--group, var(--line)); }
svg text { fill: var(--faint); font-size: 11px; }
svg .name { fill: #fff; font: 600 12px ui-monospace, monospace; pointer-events: none; }
progress { width: 8rem; margin-right: .5rem; vertical-align: middle; accent-color: var(--group); }
@media (max-width: 60rem) { svg .name { display: none; } }
@media (max-width: 30rem) { body { padding: .7rem; font-size: 13px; } }
footer { margin-top: 1.6rem; font-size: .85rem; }
#stale { margin-bottom: 1rem; border-color: var(--bad); }
#stale:not([hidden]) + main { opacity: .5; }
${GROUP_COLOURS.map((colour, i) => `.c${i} { --group: ${colour}; }`).join('\n')}
`;

export const SCRIPT = `
const stale = document.getElementById('stale');
async function refresh() {
  try {
    if (document.hidden) return;
    // Not the page's own address, which may have credentials in it that fetch would refuse.
    const response = await fetch(location.origin + location.pathname, { signal: AbortSignal.timeout(10000) });
    if (!response.ok) throw new Error('status ' + response.status);
    const next = new DOMParser().parseFromString(await response.text(), 'text/html').querySelector('main');
    const shown = document.querySelector('main');
    // An address that is being copied stays selected.
    if (getSelection().isCollapsed && !shown.isEqualNode(next)) shown.replaceWith(next);
    stale.hidden = true;
  } catch (error) {
    stale.textContent = 'This node does not answer (' + error.message + '). What follows is out of date.';
    stale.hidden = false;
  } finally {
    setTimeout(refresh, ${REFRESH_MS});
  }
}
setTimeout(refresh, ${REFRESH_MS});
`;

const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

export const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  `style-src ${hashOf(STYLE)}`,
  `script-src ${hashOf(SCRIPT)}`,
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');
