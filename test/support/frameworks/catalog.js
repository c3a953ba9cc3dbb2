// The frameworks that are tried, each with a small application in apps/. None changes a setting but the address.
//
// An application is two processes, which find the server in REDIS_URL. The *producer* reads a job's id from each line
// of its input, and prints the id once the framework has acknowledged the job. The *worker* runs a job by adding its id
// to the file RUNS_FILE, so that the count does not depend on the server.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PYTHON } from '../clients/cluster-clients.js';

export const APPS_DIR = fileURLToPath(new URL('apps', import.meta.url));

const app = (file) => join(APPS_DIR, file);
const ANY_STDERR = { stderr: /./ };

function inJavaScript(file) {
  const [producer, worker] = ['producer', 'worker'].map((role) => [process.execPath, app(file), role]);
  return { producer, worker, errors: ANY_STDERR };
}

const bullBacklog = (queue) => [
  ['LLEN', `bull:${queue}:wait`],
  ['LLEN', `bull:${queue}:active`],
  ['ZCARD', `bull:${queue}:failed`],
];

/**
 * `errors` matches the lines in which either process reports trouble. `backlog` counts the jobs that the framework
 * would still run, or run again, perhaps much later. `debian` is the package that it needs, and a file of that package.
 */
export const FRAMEWORKS = {
  sidekiq: {
    debian: ['ruby-sidekiq', '/usr/bin/sidekiq'],
    producer: ['/usr/bin/ruby', app('sidekiq_app.rb')],
    worker: ['/usr/bin/sidekiq', '--require', app('sidekiq_app.rb')],
    errors: {
      // The warning that is let pass is about the time that a PING takes, which on a busy machine is long.
      stdout: /\b(WARN|ERROR|FATAL): (?!Your Redis network connection is performing)/,
      // Debian's redis-rb prints notices of deprecation here, against any server.
      stderr: /^.*(Error|exception)/m,
    },
    backlog: [
      ['LLEN', 'queue:default'],
      ['ZCARD', 'retry'],
    ],
  },
  celery: {
    debian: ['python3-celery', '/usr/lib/python3/dist-packages/celery'],
    producer: [PYTHON, app('celery_app.py')],
    worker: [PYTHON, '-m', 'celery', '--app', 'celery_app', 'worker'],
    errors: { stderr: /\b(WARNING|ERROR|CRITICAL)\/|^Traceback/m },
    backlog: [
      ['LLEN', 'celery'],
      ['HLEN', 'unacked'],
    ],
  },
  rq: {
    debian: ['python3-rq', '/usr/bin/rq'],
    producer: [PYTHON, app('rq_app.py')],
    worker: ['/bin/sh', '-c', 'exec /usr/bin/rq worker --url "$REDIS_URL"'],
    errors: ANY_STDERR,
    backlog: [
      ['LLEN', 'rq:queue:default'],
      ['ZCARD', 'rq:wip:default'],
      ['ZCARD', 'rq:failed:default'],
    ],
  },
  bull: { ...inJavaScript('bull.js'), backlog: bullBacklog('classic') },
  bullmq: { ...inJavaScript('bullmq.js'), backlog: bullBacklog('mq') },
  'socket.io': { ...inJavaScript('socket-io.js'), backlog: [] },
};

/** The Debian packages that those frameworks need, and that this machine lacks. */
export function missingPackages(names) {
  return names.flatMap((name) => {
    const [debianName, file] = FRAMEWORKS[name].debian ?? [];
    return file === undefined || existsSync(file) ? [] : debianName;
  });
}
