/**
 * Every failure that we expect is one of the classes below, and its class decides what happens next. Its message is
 * shown as it is, with no stack trace, so it names the place, the cause and the remedy, and holds no secret.
 */
export abstract class ConnectError extends Error {
  override get name(): string {
    return this.constructor.name;
  }
}

/** An outage. A running task waits and tries again; a check before the run reports it. */
export class RetriableError extends ConnectError {}

/** Something that held data is not there. It is waited for like an outage, but its data may be gone for good. */
export class MissingError extends RetriableError {}

/** One row cannot be loaded. It becomes a dead letter, and the other rows go on. */
export class BadRecordError extends ConnectError {
  /** A short phrase with no data in it, such as `out of range`. Dead letters are grouped by it. */
  readonly reason: string;
  readonly column: string | undefined;
  /** The offending cell, cut by `excerpt`. */
  readonly value: string | undefined;

  constructor(reason: string, message: string, cell: { column?: string; value?: string } = {}) {
    // A file of nothing but bad rows makes one of these for each row, and capturing a stack is most of that cost.
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
    this.reason = reason;
    this.column = cell.column;
    this.value = cell.value;
  }
}

/** Waiting will not help, and no single row is at fault. The task stops. */
export class FatalError extends ConnectError {}

/** The job or the command line is wrong, or names a file, column, tag or property that does not exist. */
export class JobError extends FatalError {}

/** A split changed or went away while it was being read. A job that is being followed lists its source again. */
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

/** The text of a failure. Node reports a refused `localhost` as an `AggregateError` whose own message is empty. */
export function messageOf(thrown: unknown): string {
  if (thrown instanceof AggregateError && thrown.message === '') return thrown.errors.map(messageOf).join(', ');
  return toError(thrown).message;
}
