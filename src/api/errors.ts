/**
 * The base class of every failure that we expect. The subclass decides what the runtime does next. The message is shown
 * to the user unchanged and without a stack trace. It must therefore say where the problem is, what caused it and how
 * to fix it, and it must not contain a secret.
 */
export abstract class ConnectError extends Error {
  override get name(): string {
    return this.constructor.name;
  }
}

/** A temporary failure, such as an outage. A running task waits and retries. A check before the run reports it. */
export class RetriableError extends ConnectError {}

/**
 * Something that stored data, such as a topic, is missing. The task retries as in an outage, but the data may be
 * permanently lost.
 */
export class MissingError extends RetriableError {}

/** One row cannot be loaded. The row becomes a dead letter, and the task continues with the other rows. */
export class BadRecordError extends ConnectError {
  /** A short phrase with no data in it, such as `out of range`. Dead letters are grouped by it. */
  readonly reason: string;
  readonly column: string | undefined;
  /** The invalid cell, shortened by `excerpt`. */
  readonly value: string | undefined;

  constructor(reason: string, message: string, cell: { column?: string; value?: string } = {}) {
    // If every row of a file is bad, each row creates one of these errors, and the stack trace is most of that cost.
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
    this.reason = reason;
    this.column = cell.column;
    this.value = cell.value;
  }
}

/** A failure that a retry will not fix, and that no single row caused. The task stops. */
export class FatalError extends ConnectError {}

/** The job or the command line is wrong, or names a file, column, tag or property that does not exist. */
export class JobError extends FatalError {}

/** A split changed or disappeared while it was being read. With `--follow`, the job lists the source's splits again. */
export class SourceChangedError extends FatalError {}

/** Several problems found together, so that the user can fix them in one go. */
export class Problems extends FatalError {
  readonly errors: readonly Error[];

  constructor(errors: readonly Error[]) {
    const flat = errors.flatMap((error) => (error instanceof Problems ? error.errors : [error]));
    const distinct = [...new Map(flat.map((error) => [error.message, error])).values()];
    super(distinct.map((error) => error.message).join('\n'));
    this.errors = distinct;
  }
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

/**
 * Returns the message of a thrown value. Node reports a refused connection to `localhost` as an `AggregateError` with
 * an empty message, so in that case the messages of the inner errors are joined.
 */
export function messageOf(thrown: unknown): string {
  if (thrown instanceof AggregateError && thrown.message === '') return thrown.errors.map(messageOf).join(', ');
  return toError(thrown).message;
}
