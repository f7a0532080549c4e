import type { Terminal } from './terminal.ts';

export const Exit = { done: 0, failed: 1, usage: 2, rejected: 3 } as const;

export interface Flag {
  /** The name of the flag's value in the help text, if the flag takes a value. */
  readonly value?: string;
  readonly doc: string;
}

export interface Invocation {
  /** The job file, or whatever else the command takes. */
  readonly operand: string;
  /** All operands, for a command that takes more than one. */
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
