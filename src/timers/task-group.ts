import { setMaxListeners } from 'node:events';
import { toError } from '../api/errors.ts';

/** Tasks that end together: when one fails, or the parent signal aborts, the signal that all of them watch aborts. */
export class TaskGroup {
  readonly #controller = new AbortController();
  readonly #parents: readonly AbortSignal[];
  readonly #running = new Set<Promise<void>>();
  #failure: Error | undefined;
  // `AbortSignal.any` would do, but on Node 20 it keeps every child alive as long as the parent.
  readonly #follow = (): void => this.#controller.abort(this.#parents.find((parent) => parent.aborted)?.reason);

  constructor(...parents: AbortSignal[]) {
    setMaxListeners(0, this.#controller.signal, ...parents);
    this.#parents = parents;
    for (const parent of parents) parent.addEventListener('abort', this.#follow);
    if (parents.some((parent) => parent.aborted)) this.#follow();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** A task that throws only because a signal aborted has not failed. */
  start(task: (signal: AbortSignal) => Promise<unknown>): void {
    const running: Promise<void> = new Promise((resolve) => resolve(task(this.signal)))
      .then(undefined, (thrown: unknown) => {
        const stopped = this.signal.aborted && (isAbort(thrown) || thrown === this.signal.reason);
        if (!stopped) this.#failure ??= toError(thrown);
        this.stop();
      })
      .then(() => void this.#running.delete(running));
    this.#running.add(running);
  }

  stop(): void {
    this.#controller.abort();
  }

  /** Waits for every task, and throws the first failure. */
  async join(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running);
    for (const parent of this.#parents) parent.removeEventListener('abort', this.#follow);
    if (this.#failure !== undefined) throw this.#failure;
  }
}

export function isAbort(thrown: unknown): boolean {
  return thrown instanceof Error && (thrown.name === 'AbortError' || thrown.name === 'TimeoutError');
}
