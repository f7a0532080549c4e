/** Messages for the operator: whole sentences, one line each. */
export interface Logger {
  info(message: string): void;
  warn(message: string): void;
  /** Present where somebody keeps metrics. */
  readonly meter?: Meter;
}

export type BreakerState = 'closed' | 'open' | 'half-open';

/** Why a task is held up. docs/how-to/operations.md explains each. */
export const STALL_REASONS = ['outage', 'throttled', 'transaction', 'group', 'source', 'kafka', 'write'] as const;

export type StallReason = (typeof STALL_REASONS)[number];

export interface Meter {
  /** A request to this service met an outage, and will be made again. */
  retried(service: string): void;
  /** The target answered a write after this long. */
  wrote(seconds: number): void;
  breaker(address: string, state: BreakerState): void;
  /** What holds the task up, or `undefined` once that is over. `stall` tells one cause from another. */
  stalled(stall: object, state: { readonly reason: StallReason; readonly message: string } | undefined): void;
}

/** What the runtime gives a connector that it opens. */
export interface Context {
  readonly log: Logger;
  /** The folder that relative paths in the settings start from. */
  readonly directory: string;
}

/** What survives `JSON.stringify` and `JSON.parse` unchanged. */
export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };

/** The warnings that each logger has been given through `warnOnce`. */
const warned = new WeakMap<Logger, Set<string>>();
const MOST_WARNINGS = 10_000;

/** Warns, unless this logger has had the same warning on the same `occasion`. */
export function warnOnce(log: Logger, message: string, occasion = ''): void {
  const given = warned.get(log) ?? new Set();
  warned.set(log, given);
  if (given.size >= MOST_WARNINGS) given.clear();
  if (given.size < given.add(`${occasion} ${message}`).size) log.warn(message);
}
