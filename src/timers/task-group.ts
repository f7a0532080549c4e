import { setMaxListeners } from 'node:events';
import { toError } from '../api/errors.ts';

/**
 * A group of async tasks that end together. The owner adds tasks with `start`, and must then await `join`. All the
 * tasks watch one signal, which aborts when a task fails, when a parent signal aborts, or when `stop` is called. `join`
 * waits until every task has ended, and then throws the first failure, if there was one.
 */
export class TaskGroup {
  readonly #controller = new AbortController();
  readonly #parents: readonly AbortSignal[];
  readonly #running = new Set<Promise<void>>();
  #failure: Error | undefined;
  // `AbortSignal.any` would work too, but on Node 20 it keeps every child signal alive as long as the parent.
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

  /** Starts a task. If the task throws only because a signal aborted, that does not count as a failure. */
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
