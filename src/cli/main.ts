import { setMaxListeners } from 'node:events';
import v8 from 'node:v8';
import { parentPort, workerData } from 'node:worker_threads';
import manifest from '../../package.json' with { type: 'json' };
import { parseArguments } from './arguments.ts';
import { check } from './commands/check.ts';
import { Exit } from './command.ts';
import { dlqClear, dlqList, dlqReplay } from './commands/dlq.ts';
import { exportCommand } from './commands/export.ts';
import { reportFailure } from './failure.ts';
import { helpText } from './help.ts';
import { read } from './commands/read.ts';
import { run } from './commands/run.ts';
import { schema } from './commands/schema.ts';
import { sinkThreadMain } from './sink-thread.ts';
import { Terminal } from './terminal.ts';
import { verify } from './commands/verify.ts';
import { worker } from './commands/worker.ts';

// V8 counts the buffers of finished batches towards the heap limit. By default it keeps that limit so low that a load
// spends a third of its CPU time on full garbage collections. This sets the heap's growth to the highest value that V8
// itself would choose.
v8.setFlagsFromString('--heap-growing-percent=300');

const commands = [run, check, schema, read, verify, exportCommand, dlqList, dlqReplay, dlqClear, worker];
const terminal = new Terminal(process.stdout, process.stderr);

const stop = new AbortController();
/** After an uncaught exception, how long the process may take to commit, leave its groups and close its sessions. */
const SHUTDOWN_MILLISECONDS = 10_000;

/** The first signal starts a graceful shutdown. A second signal ends the process at once. */
function stopSignal(): AbortSignal {
  setMaxListeners(0, stop.signal);
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(name, () => (stop.signal.aborted ? process.exit(Exit.failed) : stop.abort()));
  }
  return stop.signal;
}

async function main(): Promise<number> {
  const request = parseArguments(process.argv.slice(2), commands);
  if (request.kind === 'command') return request.command.run({ ...request, terminal, signal: stopSignal() });
  terminal.print(
    request.kind === 'version' ? manifest.version : helpText(request.command ? [request.command] : commands),
  );
  return Exit.done;
}

// A reader such as `head` may close the pipe early. A failure to write the log must not stop a load.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') process.exit(reportFailure(terminal, error));
  if (process.argv[2] === read.name) process.exit(Exit.done);
});
process.stderr.on('error', () => undefined);
// Only the main thread handles uncaught exceptions. A failure in another thread is passed to the main thread, which
// shuts the other threads down gracefully.
if (parentPort === null) {
  process.on('uncaughtException', (error) => {
    reportFailure(terminal, error);
    process.on('exit', () => (process.exitCode = Exit.failed));
    setTimeout(() => process.exit(), SHUTDOWN_MILLISECONDS).unref();
    stop.abort();
  });
}

if (parentPort !== null) await sinkThreadMain(parentPort, workerData as Parameters<typeof sinkThreadMain>[1]);
else process.exitCode = await main().catch((error: unknown) => reportFailure(terminal, error));
