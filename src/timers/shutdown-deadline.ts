import { setMaxListeners } from 'node:events';

/** A signal that aborts a fixed time after its parent signal, so that work in progress has time to finish. */
export class ShutdownDeadline {
  readonly #controller = new AbortController();
  readonly #parent: AbortSignal;
  readonly #start: () => void;
  #timer: NodeJS.Timeout | undefined;

  constructor(parent: AbortSignal, milliseconds: number) {
    setMaxListeners(0, parent, this.#controller.signal);
    this.#parent = parent;
    this.#start = () => (this.#timer = setTimeout(() => this.end(), milliseconds));
    if (parent.aborted) this.#start();
    else parent.addEventListener('abort', this.#start, { once: true });
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Aborts the signal immediately. The owner calls this when it is done, so that no timer is left running. */
  end(): void {
    clearTimeout(this.#timer);
    this.#parent.removeEventListener('abort', this.#start);
    this.#controller.abort();
  }
}
