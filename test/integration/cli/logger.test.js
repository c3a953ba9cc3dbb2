import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Config } from '#config/config.js';
import { createLogger } from '#src/cli/logger.js';
import { useSandbox } from '../../support/nodes/processes.js';

describe('the log', () => {
  const sandbox = useSandbox();
  function open() {
    const dir = join(sandbox().dir, 'new');
    const config = Config.from({ dir, logfile: 'node.log' });
    const lines = () => readFileSync(join(dir, 'node.log'), 'utf8').trimEnd().split('\n');
    return { config, logger: createLogger(config), lines };
  }

  it('writes a plain line at once, to a file inside dir', () => {
    const { logger, lines } = open();
    logger.child({ node: 7 }).info({ term: 2 }, 'Elected');
    assert.match(lines().join('\n'), /^\[\d{4}-\d\d-\d\d [\d:.]+\] NOTICE \(\d+\): Elected node=7 term=2$/);
  });

  it("follows Redis's levels as CONFIG SET changes them", () => {
    const { config, logger, lines } = open();
    for (const loglevel of ['warning', 'notice', 'verbose', 'debug']) {
      config.set([['loglevel', loglevel]]);
      for (const method of ['trace', 'debug', 'info', 'warn']) logger[method]('x');
    }
    assert.equal(
      lines()
        .map((line) => /\] (\w)/.exec(line)[1])
        .join(''),
      'W' + 'NW' + 'VNW' + 'DVNW',
    );
  });

  it('escapes control characters in messages, fields and errors', () => {
    const { logger, lines } = open();
    const hostile = 'a\r\n\x1b[2J\x9b\n    at b';
    logger.warn({ key: hostile, name: hostile, err: new Error(hostile) }, hostile);
    const [first, ...frames] = lines();
    assert.equal(first.split('a\\x0d\\x0a\\x1b[2J\\x9b').length, 3);
    assert.doesNotMatch(lines().join(''), /\p{Cc}/u);
    assert.match(frames[0], /^ {4}at .*logger\.test\.js/);
  });
});
