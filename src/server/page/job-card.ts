import type { JobOverview, RecentDeadLetter } from '../overview.d.ts';
import { call } from './api.ts';
import { Chart } from './chart.ts';
import { amount, badge, element, show } from './dom.ts';
import { flowOf } from './flow.ts';

/** Ordered from the most urgent state to the least urgent. */
const STATES = ['FAILED', 'WAITING', 'UNASSIGNED', 'RUNNING', 'PAUSED', 'STOPPED'];

interface Replayed {
  readonly written: number;
  readonly deleted: number;
  readonly superseded: number;
  readonly rejected: number;
  readonly left: readonly { cause: string; letters: number }[];
}

export class JobCard {
  readonly root: HTMLElement;
  readonly #name: string;
  readonly #onChange: () => void;
  readonly #state = element('span', 'state');
  readonly #outcome = element('p', 'outcome');
  readonly #notes = element('div', 'notes');
  readonly #flow = element('div', 'flow');
  readonly #breakers = element('p', 'breakers');
  readonly #deadLetters = element('div', 'letters');
  readonly #rate = new Chart('rate', 'rows a second');
  readonly #lag = new Chart('lag', 'records of lag');
  readonly #pause = this.#button('Pause', 'PUT', 'pause');
  readonly #resume = this.#button('Resume', 'PUT', 'resume');
  readonly #restart = this.#button('Restart failed tasks', 'POST', 'restart');
  readonly #replay = this.#button('Replay', 'POST', 'dead-letters', 'replay');

  /** `onChange` is called when the request of a button has finished. */
  constructor(name: string, onChange: () => void) {
    this.#name = name;
    this.#onChange = onChange;
    this.#outcome.setAttribute('role', 'status');
    this.#replay.hidden = true;
    this.root = element(
      'section',
      'job',
      element('header', '', element('h2', '', name), this.#state, this.#restart, this.#pause, this.#resume),
      this.#notes,
      this.#flow,
      element('div', 'charts', this.#rate.root, this.#lag.root),
      this.#breakers,
      element('header', '', element('h3', '', 'Recent dead letters'), this.#replay),
      this.#deadLetters,
      this.#outcome,
    );
  }

  async update(job: JobOverview): Promise<void> {
    const { connectors, entries, breakers } = job;
    const has = (...states: string[]): boolean => connectors.some(({ state }) => states.includes(state));
    show(this.#state, [badge(STATES.find((state) => has(state)) ?? 'UNASSIGNED')]);
    this.#pause.hidden = !has('RUNNING', 'WAITING', 'UNASSIGNED');
    this.#resume.hidden = !has('PAUSED', 'STOPPED');
    this.#restart.hidden = !has('FAILED');
    show(
      this.#notes,
      connectors.flatMap(({ name, state, notes }) =>
        notes.map((note) => element('p', state.toLowerCase(), element('b', '', `${name}: `), note)),
      ),
    );
    show(this.#flow, flowOf(job));
    const states = breakers.map(({ address, state }) => badge(state, `${address} ${state}`));
    show(this.#breakers, states.length > 0 ? [element('span', '', 'Circuit breakers'), ...states] : []);
    const lags = entries.flatMap(({ lag }) => lag ?? []);
    this.#rate.add(entries.reduce((sum, { source, sink }) => sum + ((sink ?? source)?.rate ?? 0), 0));
    this.#lag.add(lags.length > 0 ? lags.reduce((sum, lag) => sum + lag) : undefined);
    await this.#showDeadLetters();
  }

  async #showDeadLetters(): Promise<void> {
    try {
      const deadLetters = await call<RecentDeadLetter[]>('GET', 'jobs', this.#name, 'dead-letters');
      const rows = deadLetters.map(({ entry, reason, message }) =>
        element('tr', '', element('td', '', entry), element('td', 'reason', reason), element('td', '', message)),
      );
      this.#replay.hidden = rows.length === 0;
      show(this.#deadLetters, [
        rows.length > 0 ? element('table', '', element('tbody', '', ...rows)) : element('p', '', 'None.'),
      ]);
    } catch (error) {
      show(this.#deadLetters, [element('p', '', `They cannot be read. ${(error as Error).message}`)]);
    }
  }

  #button(label: string, method: string, ...path: string[]): HTMLButtonElement {
    const button = element('button', '', label);
    button.addEventListener('click', () => {
      button.disabled = true;
      this.#outcome.textContent = '';
      void call<Replayed | undefined>(method, 'jobs', this.#name, ...path)
        .then(describe, (error: Error) => `${label} failed. ${error.message}`)
        .then((outcome) => {
          this.#outcome.textContent = outcome;
          button.disabled = false;
          this.#onChange();
        });
    });
    return button;
  }
}

function describe(replayed: Replayed | undefined): string {
  if (replayed === undefined) return '';
  const { written, deleted, superseded, rejected, left } = replayed;
  return [
    `Replayed: ${amount(written)} written, ${amount(deleted)} deleted, ${amount(superseded)} superseded, ${amount(rejected)} rejected again.`,
    ...left.map(({ cause, letters }) => `${amount(letters)} left open, because ${cause}.`),
  ].join(' ');
}
