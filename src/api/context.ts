/** Messages for the operator: whole sentences, one line each. */
export interface Logger {
  info(message: string): void;
  warn(message: string): void;
}

/** What the runtime gives a connector that it opens. */
export interface Context {
  readonly log: Logger;
  /** The folder that relative paths in the settings start from. */
  readonly directory: string;
}

/** What survives `JSON.stringify` and `JSON.parse` unchanged. */
export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };
