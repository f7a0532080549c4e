import os from 'node:os';
import { settings } from '../api/index.ts';
import type { SplitJob } from '../job/connect/submit.ts';
import { Control } from '../worker/control.ts';
import { isLoopback } from '../worker/settings.ts';
import type { WorkerContext } from '../worker/worker-context.ts';
import { Views } from '../worker/views.ts';
import { Worker } from '../worker/worker.ts';
import { ApiServer } from './api-server.ts';
import { connectorRoutes } from './connector-routes.ts';
import { jobRoutes } from './job-routes.ts';
import { Metrics } from './metrics.ts';
import { pluginRoutes } from './plugin-routes.ts';
import { HttpError } from './routes.ts';
import { workerRoutes } from './worker-routes.ts';

/**
 * Runs a worker and its API until the signal aborts. `jobs` are submitted first, as trusted jobs: they have the same
 * access to variables and files as the operator.
 */
export async function serve(
  workerContext: WorkerContext,
  jobs: readonly SplitJob[],
  version: string,
  signal: AbortSignal,
): Promise<void> {
  const { config, log } = workerContext;
  for (const job of jobs) for (const own of job.connectors) workerContext.compile(own.name, { ...own, trusted: true });
  const metrics = await Metrics.open();
  const server = new ApiServer(config, log);
  const { host } = config['api.listen'];
  const port = await server.listen();
  const address = settings.showAddress({ host: host === '0.0.0.0' || host === '::' ? os.hostname() : host, port });
  const worker = new Worker(workerContext, address, (connector) => metrics.instrumentsFor(connector));
  const control = new Control(worker);
  const views = new Views(control);
  const routes = [
    ...workerRoutes(worker, views, metrics, version),
    ...connectorRoutes(control, views),
    ...pluginRoutes(control, version),
    ...jobRoutes(control, views),
  ];
  const prepare = async (deadline: AbortSignal): Promise<void> => {
    if (worker.health === 'starting') throw new HttpError(503, 'Worker is still starting up.');
    await control.refresh(deadline);
  };
  server.serve({ routes, prepare }, signal);
  log.info(`The API and the status page are at ${server.scheme}://${address}/`);
  if (server.scheme === 'http' && !isLoopback(host)) {
    log.warn('The API has no TLS, so logins and configs cross the network in the clear. Set api.tls.certFile.');
  }
  try {
    await worker.run(async (stopped) => {
      for (const job of jobs) await control.submit(job, true, stopped);
    }, signal);
  } finally {
    server.close();
    await views.close();
  }
  log.info('The worker has stopped.');
}
