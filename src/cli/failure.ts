import { ConnectError, JobError, messageOf, Problems } from '../api/index.ts';
import { isAbort } from '../timers/index.ts';
import { Exit } from './command.ts';
import type { Terminal } from './terminal.ts';

/** Returns one short message for each thing that went wrong. */
export function messagesOf(thrown: unknown): string[] {
  if (thrown instanceof Problems) return thrown.errors.map(messageOf);
  if (thrown instanceof ConnectError) return [thrown.message];
  if (isAbort(thrown)) return ['Stopped before the end. Run the command again to go on.'];
  const trace = process.env.NEBULA_CONNECT_DEBUG && thrown instanceof Error ? thrown.stack : undefined;
  return [
    trace ??
      `${messageOf(thrown)} (This is a fault in nebula-connect. Set NEBULA_CONNECT_DEBUG=1 for a trace to report.)`,
  ];
}

export function exitStatusOf(thrown: unknown): number {
  const errors = thrown instanceof Problems ? thrown.errors : [thrown];
  return errors.every((error) => error instanceof JobError) ? Exit.usage : Exit.failed;
}

export function reportFailure(terminal: Terminal, thrown: unknown): number {
  for (const message of messagesOf(thrown)) terminal.error(message);
  return exitStatusOf(thrown);
}
