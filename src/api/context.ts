/** Logs messages for the operator. Write each message in whole sentences, on one line. */
export interface Logger {
  info(message: string): void;
  warn(message: string): void;
  /** Present only if metrics are being collected. */
  readonly meter?: Meter;
}

export type BreakerState = 'closed' | 'open' | 'half-open';

/** The reasons why a task can be stalled. docs/how-to/operations.md explains each of them. */
export const STALL_REASONS = ['outage', 'throttled', 'transaction', 'group', 'source', 'kafka', 'write'] as const;

export type StallReason = (typeof STALL_REASONS)[number];

export interface Meter {
  /** Reports that a request to this service failed because of an outage, and will be retried. */
  retried(service: string): void;
  /** Reports how long the target took to answer a write. */
  wrote(seconds: number): void;
  breaker(address: string, state: BreakerState): void;
  /**
   * Reports why the task is stalled, or `undefined` when the stall has ended. The `stall` object only identifies the
   * stall, because a task can have several at once.
   */
  stalled(stall: object, state: { readonly reason: StallReason; readonly message: string } | undefined): void;
}

/** What the runtime passes to a connector's `open` method. */
export interface Context {
  readonly log: Logger;
  /** The folder against which relative paths in the settings are resolved. */
  readonly directory: string;
}

/** A value that `JSON.stringify` followed by `JSON.parse` leaves unchanged. */
export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };

/** The warnings that `warnOnce` has already sent to each logger. */
const warned = new WeakMap<Logger, Set<string>>();
const MOST_WARNINGS = 10_000;

/** Logs a warning, unless this logger has already received the same warning with the same `occasion`. */
export function warnOnce(log: Logger, message: string, occasion = ''): void {
  const given = warned.get(log) ?? new Set();
  warned.set(log, given);
  if (given.size >= MOST_WARNINGS) given.clear();
  if (given.size < given.add(`${occasion} ${message}`).size) log.warn(message);
}
