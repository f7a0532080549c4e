import type { Logger, StallReason } from '../api/context.ts';

/** A step that takes longer than this is reported. */
export const STALL_MILLISECONDS = 20_000;

/** The active stalls of each task, by the task's logger. */
const activeStalls = new WeakMap<Logger, Set<Stall>>();

/**
 * One reason why a task can be blocked. From `begin` until `end`, the stall appears in the task's status and metrics.
 * It is logged once for each such period.
 */
export class Stall {
  readonly #log: Logger;
  readonly #reason: StallReason;
  readonly #all: Set<Stall>;

  constructor(log: Logger, reason: StallReason) {
    this.#log = log;
    this.#reason = reason;
    this.#all = activeStalls.get(log) ?? new Set();
    activeStalls.set(log, this.#all);
  }

  get hasBegun(): boolean {
    return this.#all.has(this);
  }

  /** Whether any stall of the task, this one or another, is already being reported. */
  get isExplained(): boolean {
    return this.#all.size > 0;
  }

  /** Starts the stall. If it has already begun, the call only updates the message in the status. */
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
 * Resolves or rejects as `work` does. If that takes long and no other stall explains the delay, the task reports what
 * it is waiting for. `awaited` returns the words that follow "waiting for" in the message.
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
