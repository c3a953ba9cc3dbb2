import type { IncomingMessage } from 'node:http';
import type { Guard } from '../../dispatch/admit/guard.js';
import type { NodeContext } from '../../dispatch/command.js';
import type { Readings } from '../../handlers/server/readings.js';
import { statusPage } from '../page/status-page.js';
import { obstacle, StandaloneReadiness, whyNotReady } from '../readiness.js';
import { surveyCluster } from '../survey.js';
import { type Answer, plain } from './answer.js';
import { registryFor } from './registry.js';
import { refusalOf } from './visitors.js';

/** However many people look, the other groups are asked no more often than this. */
const PAGE_LIFE_MS = 1000;

interface Route {
  /** The commands that a visitor must be allowed. A health check has none, and tells nothing but how this node is. */
  readonly needs?: readonly string[];
  answer(): Answer | Promise<Answer>;
}

/** Requests that come while `work` runs, or up to `lifeMs` after it has ended, get the same answer. */
function shared(work: () => Promise<Answer>, lifeMs: number): () => Promise<Answer> {
  let latest: Promise<Answer>;
  let expiresAtMs = 0;
  return () => {
    if (performance.now() < expiresAtMs) return latest;
    expiresAtMs = Infinity;
    latest = work().finally(() => {
      expiresAtMs = performance.now() + lifeMs;
    });
    return latest;
  };
}

function readiness(whyNot: () => Promise<string | undefined>): Route {
  const check = async (): Promise<Answer> => {
    const reason = await whyNot();
    return reason === undefined ? plain(200, 'ready') : plain(503, `not ready: ${reason}`);
  };
  return { answer: shared(check, 0) };
}

/** What a node answers over HTTP. No request changes anything. */
export function routesFor(node: Readings & NodeContext, guard: Guard): (request: IncomingMessage) => Promise<Answer> {
  const { lifecycle, env, run } = node;
  const registry = registryFor(node);

  async function page(): Promise<Answer> {
    const groups = lifecycle.group ? await surveyCluster(lifecycle.group, env) : [];
    const body = statusPage({ address: env.address, version: run.process.version, obstacle: obstacle(node), groups });
    return { status: 200, type: 'text/html; charset=utf-8', body };
  }

  const standalone = new StandaloneReadiness(node);
  const routes = new Map<string, Route>([
    ['/', { needs: ['info', 'cluster shards'], answer: shared(page, PAGE_LIFE_MS) }],
    [
      '/metrics',
      {
        needs: ['info'],
        answer: async () => ({ status: 200, type: registry.contentType, body: await registry.metrics() }),
      },
    ],
    ['/livez', { answer: () => plain(200, 'alive') }],
    ['/readyz', readiness(() => whyNotReady(node))],
    ['/readyz/standalone', readiness(() => standalone.whyNot())],
  ]);

  return async (request) => {
    if (request.method !== 'GET' && request.method !== 'HEAD')
      return plain(405, 'Only GET and HEAD are served', { allow: 'GET, HEAD' });
    const route = routes.get(request.url!.split('?', 1)[0]!);
    if (!route) return plain(404, `No such page. There are ${[...routes.keys()].join(', ')}`);
    return (route.needs && refusalOf(request, route.needs, node, guard)) ?? route.answer();
  };
}
