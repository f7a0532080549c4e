import type { Logger, StallReason } from '../api/context.ts';

/** A step that takes longer than this is reported. */
export const STALL_MILLISECONDS = 20_000;

/** The stalls that last now, for each task's logger. */
const lasting = new WeakMap<Logger, Set<Stall>>();

/**
 * One thing that can keep a task from its work. From `begin` until `end` it shows in the task's status and metrics. It
 * is logged once for each such period.
 */
export class Stall {
  readonly #log: Logger;
  readonly #reason: StallReason;
  readonly #all: Set<Stall>;

  constructor(log: Logger, reason: StallReason) {
    this.#log = log;
    this.#reason = reason;
    this.#all = lasting.get(log) ?? new Set();
    lasting.set(log, this.#all);
  }

  get hasBegun(): boolean {
    return this.#all.has(this);
  }

  /** Whether some stall of the task, this or another, is reported already. */
  get isExplained(): boolean {
    return this.#all.size > 0;
  }

  /** A further call only changes the message in the status. */
  begin(message: string, level: 'info' | 'warn' = 'warn'): void {
    if (!this.hasBegun) this.#log[level](message);
    this.#all.add(this);
    this.#log.meter?.stalled(this, { reason: this.#reason, message });
  }

  end(): void {
    if (this.#all.delete(this)) this.#log.meter?.stalled(this, undefined);
  }
}

/**
 * Settles as `work` does. If that takes long and nothing else says why, the task reports what it is waiting for.
 * `awaited` goes on from "waiting for".
 */
export async function reportIfSlow<T>(
  work: Promise<T>,
  log: Logger,
  reason: StallReason,
  awaited: () => string,
): Promise<T> {
  let stall: Stall | undefined;
  const timer = setInterval(() => {
    stall ??= new Stall(log, reason);
    if (stall.hasBegun || !stall.isExplained) stall.begin(`No progress for a while: waiting for ${awaited()}.`, 'info');
  }, STALL_MILLISECONDS).unref();
  try {
    return await work;
  } finally {
    clearInterval(timer);
    stall?.end();
  }
}
