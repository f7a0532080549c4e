import { connectors } from '../../connectors/index.ts';
import { loadJob } from '../job/load.ts';
import { JobServices } from '../runtime/job-services.ts';
import type { Invocation } from './command.ts';
import { DeadLetterFiles } from './dead-letter-files.ts';

/** Loads the invocation's job, and closes its connections when `work` ends. */
export async function withJob<T>(
  { operand, overrides, terminal }: Invocation,
  work: (services: JobServices) => Promise<T>,
): Promise<T> {
  const { plan, ignored } = loadJob(operand, connectors, { overrides, env: process.env });
  if (ignored.length > 0) terminal.info(`Ignoring settings that only Exchange needs: ${ignored.join(', ')}.`);
  const services = new JobServices(plan, terminal);
  let copies: DeadLetterFiles | undefined;
  try {
    copies = DeadLetterFiles.of(services);
    return await work(services);
  } finally {
    await copies?.close();
    await services.close();
  }
}
