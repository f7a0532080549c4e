/** Messages for the operator: whole sentences, one line each. */
export interface Logger {
  info(message: string): void;
  warn(message: string): void;
  /** Present where somebody keeps metrics. */
  readonly meter?: Meter;
}

export type BreakerState = 'closed' | 'open' | 'half-open';

export interface Meter {
  /** A request to this service met an outage, and will be made again. */
  retried(service: string): void;
  /** The target answered a write after this long. */
  wrote(seconds: number): void;
  breaker(address: string, state: BreakerState): void;
}

/** What the runtime gives a connector that it opens. */
export interface Context {
  readonly log: Logger;
  /** The folder that relative paths in the settings start from. */
  readonly directory: string;
}

/** What survives `JSON.stringify` and `JSON.parse` unchanged. */
export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };
