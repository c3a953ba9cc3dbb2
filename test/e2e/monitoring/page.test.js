import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { statusPage } from '#src/monitoring/page/status-page.js';
import { useNodes } from '../../support/nodes/in-process.js';
import { formCluster, freePort, waitFor } from '../../support/nodes/processes.js';
import { keyInSlot, moveSlots } from '../../support/nodes/slot-moves.js';
import { requireTools } from '../../support/runner/requirements.js';

const OFFLINE = [
  'disable-gpu',
  'disable-quic',
  'no-first-run',
  'disable-background-networking',
  'disable-component-update',
  'disable-sync',
];

describe('the status page, in a browser', () => {
  const nodes = useNodes();
  let browser;

  before(async function () {
    requireTools(this, 'chromium');
    const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
    browser = await chromium.launch({ executablePath, args: OFFLINE.map((flag) => `--${flag}`) });
  });

  after(() => browser?.close());

  const rowsOf = async (locator) =>
    (await locator.locator('tr:has(td)').allInnerTexts()).map((row) => row.replace(/\s+/g, ' ').trim());

  it('draws a cluster and follows it, with a password and no outside asset', async () => {
    const port = await freePort();
    const start = (slots, more) =>
      nodes().start({ sharding: 'yes', 'slot-config': slots, 'cluster-password': 'for-nodes', ...more });
    const [near, ...far] = await Promise.all([
      start('0:4095', { 'http-port': port }),
      ...[1, 2, 3].map(() => start('4096:16383')),
    ]);
    await formCluster([[near], far]);
    const [leader, , follower] = far;
    const [nearId, farId] = await Promise.all([near, leader].map(async (node) => (await node.info()).raft_dbid));
    await near.call('ACL', 'SETUSER', 'default', 'resetpass', '>pw');
    const { host, addr } = near;
    const admin = nodes().connect(near, { auth: { password: 'pw' } });
    const source = { addr, call: (...words) => admin.call(...words) };

    const page = await browser.newPage({ httpCredentials: { username: 'default', password: 'pw' } });
    const url = `http://${host}:${port}/`;
    const complaints = [];
    page.on('request', (request) => request.url() === url || complaints.push(request.url()));
    page.on('pageerror', (error) => complaints.push(error));
    page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && complaints.push(message.text()));
    await page.goto(url);
    const card = page.locator(`[id="${farId}"]`);
    const share = (title) =>
      page.evaluate((wanted) => {
        const [all, ...bars] = document.querySelectorAll('#slots rect');
        const bar = bars.find(({ textContent }) => textContent === wanted);
        return bar && Math.round((100 * bar.getBoundingClientRect().width) / all.getBoundingClientRect().width);
      }, title);
    assert.equal(await share(`0-4095 in ${nearId.slice(0, 8)}`), 25);
    assert.equal(await page.locator('header .badge').innerText(), 'healthy');
    assert.ok((await rowsOf(card)).includes(`${leader.addr} leader online`));

    await source.call('SET', keyInSlot(7), 1);
    await moveSlots(source, leader, 2048, 4095);
    await leader.call('CLUSTER', 'SETSLOT', 7, 'IMPORTING', await source.call('CLUSTER', 'MYID'));
    await source.call('CLUSTER', 'SETSLOT', 7, 'MIGRATING', await leader.call('CLUSTER', 'MYID'));
    await follower.halt();
    await leader.call('SET', keyInSlot(5000), 1);
    await waitFor(async () =>
      (await rowsOf(card)).some((row) => new RegExp(`^${follower.addr} follower unreachable [1-9]`).test(row)),
    );
    assert.equal(await page.locator('header .badge').innerText(), 'degraded');
    const way = `${nearId.slice(0, 8)} ${farId.slice(0, 8)}`;
    const [open, ended] = await rowsOf(page.locator('#moves'));
    assert.equal(open, `7 ${way} key by key 1 key left`);
    assert.match(ended, new RegExp(`^2048-4095 ${way} success 0 keys`));
    assert.equal(await share(`2048-16383 in ${farId.slice(0, 8)}`), 88);

    await near.stop();
    await page.getByRole('alert').getByText('out of date').waitFor();
    assert.deepEqual(complaints, []);
  });

  it("shows others' text as text, and a running move's progress, also on a phone", async () => {
    const text = `"'><img src=x onerror="document.title=1"></script>&amp;`;
    const ranges = [{ start: 0, end: 8191 }];
    const move = { targetId: text, ranges, state: text, message: text, keys: 250, bytes: 2048, totalKeys: 1000 };
    const report = {
      ...{ isFromLeader: true, term: 1, commitIndex: 1, keys: 1, usedBytes: 1 },
      nodes: [{ address: text, role: 'leader', health: 'online', lagEntries: 0 }],
      moves: [true, false].map((isRunning) => ({ ...move, isRunning })),
    };
    const groups = [{ id: text, nodes: [], ranges, report }];
    const page = await browser.newPage({ viewport: { width: 375, height: 700 } });
    await page.setContent(statusPage({ address: text, version: text, obstacle: text, groups }));
    assert.equal(await page.locator('img').count(), 0);
    assert.equal(await page.title(), `shardraft ${text}`);
    assert.equal(await page.locator('section').getAttribute('id'), text);
    assert.equal(await page.locator('#moves td').last().textContent(), text);
    assert.equal(await page.locator('progress').evaluate(({ position }) => position), 0.25);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 375);
  });
});
