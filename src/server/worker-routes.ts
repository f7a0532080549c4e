// The routes about the worker itself: health, metrics, loggers and the status page.
import fs from 'node:fs/promises';
import { JobError } from '../api/index.ts';
import { levelChange } from '../worker/configs.ts';
import { NotFoundError } from '../worker/errors.ts';
import { type Level, ROOT } from '../worker/log.ts';
import type { Views } from '../worker/views.ts';
import type { Health, Worker } from '../worker/worker.ts';
import type { Metrics } from './metrics.ts';
import { objectIn, ok, type Reply, type Route, route } from './routes.ts';

const HEALTH: Record<Health, Reply> = {
  healthy: ok({ status: 'healthy', message: 'Worker has completed startup and is ready to handle requests.' }),
  starting: { status: 503, body: { status: 'starting', message: 'Worker is still starting up.' } },
  stopping: { status: 503, body: { status: 'unhealthy', message: 'Worker is stopping.' } },
  unhealthy: { status: 500, body: { status: 'unhealthy', message: 'Worker has lost touch with Kafka.' } },
};

/** Maps Log4j's levels, which Kafka Connect's tools send, to our levels. */
const LEVELS: Readonly<Record<string, Level>> = {
  ...{ ALL: 'INFO', TRACE: 'INFO', DEBUG: 'INFO', INFO: 'INFO' },
  ...{ WARN: 'WARN', ERROR: 'ERROR', FATAL: 'ERROR', OFF: 'OFF' },
};

const PAGE = { 'index.html': 'text/html', 'page.js': 'text/javascript', 'page.css': 'text/css' };

export function workerRoutes(worker: Worker, views: Views, metrics: Metrics, version: string): Route[] {
  const { log } = worker.workerContext;
  const loggers = (): string[] => [ROOT, ...worker.configs.names];
  const known = (name: string): string => {
    if (loggers().includes(name)) return name;
    throw new NotFoundError(`Logger ${name} not found. There is ${ROOT}, and one for each connector.`);
  };
  const shown = (name: string): object => ({ level: log.levelOf(name).level, last_modified: log.levelOf(name).at });
  const file = async (name: keyof typeof PAGE): Promise<Reply> => ({
    status: 200,
    type: `${PAGE[name]}; charset=utf-8`,
    body: await fs.readFile(new URL(`page/${name}`, import.meta.url)),
  });
  return [
    route(
      'GET /',
      ({ accepts }) =>
        accepts.startsWith('text/html,application/xhtml')
          ? file('index.html')
          : ok({ version: CONNECT_API, commit: `nebula-connect-${version}`, kafka_cluster_id: worker.cluster.id }),
      'local',
    ),
    route('GET /page.js', () => file('page.js'), 'local'),
    route('GET /page.css', () => file('page.css'), 'local'),
    route('GET /health', () => HEALTH[worker.health], 'open'),
    route('GET /health/ready', () => HEALTH[worker.health], 'open'),
    route('GET /health/live', () => ok({ status: 'healthy', message: 'Worker is running.' }), 'open'),
    route(
      'GET /metrics',
      async () => ({ status: 200, type: metrics.contentType, body: await metrics.text(worker, views) }),
      'local',
    ),
    route('GET /admin/loggers', () => ok(Object.fromEntries(loggers().map((name) => [name, shown(name)]))), 'local'),
    route('GET /admin/loggers/:logger', ({ params }) => ok(shown(known(params[0]))), 'local'),
    route('PUT /admin/loggers/:logger', async (request) => {
      const name = known(request.params[0]);
      const given = String(objectIn(await request.json(), 'The body').level).toUpperCase();
      if (!Object.hasOwn(LEVELS, given)) throw new JobError(`level must be one of ${Object.keys(LEVELS).join(', ')}.`);
      log.setLevel(name, LEVELS[given], Date.now());
      if (request.query.get('scope') !== 'cluster') return ok([name]);
      await worker.configs.write([levelChange(name, LEVELS[given])], request.signal);
      return { status: 204 };
    }),
  ];
}

/** The Kafka Connect version whose API this server implements. Tools use it to decide which routes to call. */
const CONNECT_API = '3.9.0';
