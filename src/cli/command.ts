import type { Terminal } from './terminal.ts';

export const Exit = { done: 0, failed: 1, usage: 2, rejected: 3 } as const;

export interface Flag {
  /** What its value is called in the help, if it takes one. */
  readonly value?: string;
  readonly doc: string;
}

export interface Invocation {
  /** The job file, or whatever else the command takes. */
  readonly operand: string;
  /** For a command that takes any number of them. */
  readonly operands: readonly string[];
  /** The arguments of `--set`. */
  readonly overrides: readonly string[];
  readonly flags: Readonly<Record<string, string | boolean | undefined>>;
  readonly terminal: Terminal;
  /** Aborts on SIGINT or SIGTERM. */
  readonly signal: AbortSignal;
}

export interface Command {
  /** One or two words. */
  readonly name: string;
  readonly operand: 'JOB' | 'JOB FOLDER' | 'FILE' | '[JOB...]';
  readonly doc: string;
  readonly flags: Readonly<Record<string, Flag>>;
  /** Resolves with the exit status. */
  run(invocation: Invocation): Promise<number>;
}
