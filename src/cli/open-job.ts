import { connectors } from '../../connectors/index.ts';
import { loadJob } from '../job/load.ts';
import { JobServices } from '../runtime/job-services.ts';
import type { Invocation } from './command.ts';

/** Loads the invocation's job, and closes its connections when `work` ends. */
export async function withJob<T>(
  { operand, overrides, terminal }: Invocation,
  work: (services: JobServices) => Promise<T>,
): Promise<T> {
  const { plan, ignored } = loadJob(operand, connectors, { overrides, env: process.env });
  if (ignored.length > 0) terminal.info(`Ignoring settings that only Exchange needs: ${ignored.join(', ')}.`);
  const services = new JobServices(plan, terminal);
  try {
    return await work(services);
  } finally {
    await services.close();
  }
}
