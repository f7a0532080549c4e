import { type MessagePort, Worker } from 'node:worker_threads';
import { connectors } from '../../connectors/index.ts';
import { compileJob } from '../job/compile.ts';
import type { HoconObject } from '../job/hocon/index.ts';
import { JobServices } from '../runtime/job-services.ts';
import { serveAsSinkThread, type SinkThreadOptions } from '../runtime/sink/sink-threads.ts';

/** The job as it was parsed at the start. Threads use this copy, because the file may have changed in the meantime. */
export interface JobText {
  readonly tree: HoconObject;
  readonly file: string;
}

/** The thread runs the same bundle as the command. In a thread, the bundle's entry point calls `sinkThreadMain`. */
export function spawnSinkThread(job: JobText, orders: SinkThreadOptions): Worker {
  return new Worker(new URL(import.meta.url), { workerData: { job, orders } });
}

export function sinkThreadMain(
  port: MessagePort,
  { job, orders }: { job: JobText; orders: SinkThreadOptions },
): Promise<void> {
  return serveAsSinkThread(
    port,
    orders,
    (log) => new JobServices(compileJob(job.tree, job.file, connectors, process.env).plan, log),
  );
}
