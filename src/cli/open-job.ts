import { connectors } from '../../connectors/index.ts';
import type { Logger } from '../api/index.ts';
import { loadJob } from '../job/load.ts';
import { JobServices } from '../runtime/job-services.ts';
import type { Plan } from '../runtime/plan.ts';
import type { Invocation } from './command.ts';
import { DeadLetterFiles } from './dead-letter-files.ts';
import type { JobText } from './sink-thread.ts';

/** Loads the invocation's job, and closes its connections when `work` ends. */
export async function withJob<T>(
  { operand, overrides, flags, terminal }: Invocation,
  work: (services: JobServices, job: JobText) => Promise<T>,
): Promise<T> {
  const paths = flags.variable ? String(flags.param) : undefined;
  if (!flags.variable && flags.param !== undefined) terminal.warn('-p has no effect without -v.');
  const { plan, ignored, warnings, tree } = loadJob(operand, connectors, { overrides, env: process.env, paths });
  for (const warning of warnings) terminal.warn(warning);
  if (ignored.length > 0) terminal.info(`Ignoring settings that only Exchange needs: ${ignored.join(', ')}.`);
  return withServices(plan, terminal, (services) => work(services, { tree, file: operand }));
}

export async function withServices<T>(
  plan: Plan,
  log: Logger,
  work: (services: JobServices) => Promise<T>,
): Promise<T> {
  const services = new JobServices(plan, log);
  let copies: DeadLetterFiles | undefined;
  try {
    copies = DeadLetterFiles.of(services);
    return await work(services);
  } finally {
    await copies?.close();
    await services.close();
  }
}
