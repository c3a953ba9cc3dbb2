import assert from 'node:assert/strict';
import { FRAMEWORKS, missingPackages } from '../../support/frameworks/catalog.js';
import { runTrial } from '../../support/frameworks/trial.js';
import { Sandbox } from '../../support/nodes/processes.js';
import { HANG_TIMEOUT_MS } from '../../support/nodes/timeouts.js';
import { skipOutsideCi } from '../../support/runner/requirements.js';

const KILLS = 3;

describe(`frameworks at their defaults, on the standalone port, through ${KILLS} deaths of the leader`, () => {
  const names = Object.keys(FRAMEWORKS).filter((name) => missingPackages([name]).length === 0);
  let sandbox;
  let reports;

  before(async () => {
    // That of `useSandbox` would give the nodes longer timeouts than their defaults.
    sandbox = new Sandbox();
    reports = await runTrial(sandbox, { names, kills: KILLS, timeoutMs: HANG_TIMEOUT_MS });
  });
  after(() => sandbox.close());

  for (const name of Object.keys(FRAMEWORKS)) {
    it(`has ${name} run each job once, with no error`, function () {
      for (const missing of missingPackages([name])) skipOutsideCi(this, `Debian's ${missing}`);
      const { acknowledged, problems } = reports.find((report) => report.name === name);
      assert.equal(problems.join('\n'), '');
      assert.ok(acknowledged > KILLS);
    });
  }
});
