import { countsOf, type EntryCounters } from '../runtime/entry-counters.ts';
import type { Terminal } from './terminal.ts';

const DRAW_MILLISECONDS = 200;
const LOG_MILLISECONDS = 10_000;
const RATE_MILLISECONDS = 5000;
const BAR_WIDTH = 24;

export function clock(seconds: number): string {
  const whole = Math.round(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (value: number): string => String(value).padStart(2, '0');
  return `${hours > 0 ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

/** Measures the progress of one entry: its rows, its rate and the time that is left. */
export class ProgressMeter {
  readonly id: string;
  readonly #counters: EntryCounters;
  readonly #withSink: boolean;
  readonly #history: { at: number; rows: number; fraction: number }[] = [];

  constructor(id: string, counters: EntryCounters, withSink: boolean) {
    this.id = id;
    this.#counters = counters;
    this.#withSink = withSink;
  }

  read(now: number): { rows: number; rate: number; fraction?: number; secondsLeft?: number } {
    const { source, sink, fraction: sourceFraction, published } = this.#counters;
    const rows = countsOf([this.#counters], this.#withSink).read;
    const written = !this.#withSink || (published && source.published === 0) ? 1 : sink.read / source.published || 0;
    const fraction = sourceFraction === undefined ? undefined : sourceFraction * Math.min(1, written);
    this.#history.push({ at: now, rows, fraction: fraction ?? 0 });
    while (this.#history.length > 2 && this.#history[1].at < now - RATE_MILLISECONDS) this.#history.shift();
    const [then] = this.#history;
    const seconds = (now - then.at) / 1000;
    const gained = (fraction ?? 0) - then.fraction;
    const secondsLeft = fraction !== undefined && gained > 0 ? ((1 - fraction) * seconds) / gained : undefined;
    return { rows, rate: Math.round((rows - then.rows) / seconds) || 0, fraction, secondsLeft };
  }
}

/**
 * On a terminal, shows a progress bar for each entry. Otherwise it logs a line at regular intervals. Returns a function
 * that stops the display.
 */
export function showProgress(terminal: Terminal, entries: readonly ProgressMeter[]): () => void {
  const width = Math.min(30, Math.max(...entries.map(({ id }) => id.length)));
  const logged = new Map<ProgressMeter, number>();
  const draw = (): void => {
    const lines = entries.map((entry) => {
      const { rows, rate, fraction, secondsLeft } = entry.read(performance.now());
      const [amount, speed] = [`${rows.toLocaleString('en-US')} rows`, `${rate.toLocaleString('en-US')}/s`];
      const left = fraction === 1 ? 'done' : secondsLeft === undefined ? '' : `${clock(secondsLeft)} left`;
      const percent = fraction === undefined ? '' : `${Math.floor(fraction * 100)}%`;
      if (!terminal.interactive && rows > (logged.get(entry) ?? 0)) {
        logged.set(entry, rows);
        terminal.info(`${entry.id}: ${[amount, speed, percent, left].filter(Boolean).join(', ')}`);
      }
      const bar = '█'.repeat(Math.floor((fraction ?? 0) * BAR_WIDTH)).padEnd(BAR_WIDTH, '░');
      const name = entry.id.slice(0, width).padEnd(width);
      return `${name} ${bar} ${percent.padStart(4)} ${amount.padStart(15)} ${(fraction === 1 ? '' : speed).padStart(10)}  ${left}`;
    });
    // Lines that scroll off the top of the screen cannot be redrawn, so show only as many as fit.
    const unfinished = lines.length < terminal.rows - 1 ? lines : lines.filter((line) => !line.endsWith('done'));
    if (terminal.interactive) terminal.showLive(unfinished.slice(0, terminal.rows - 2));
  };
  draw();
  const timer = setInterval(draw, terminal.interactive ? DRAW_MILLISECONDS : LOG_MILLISECONDS);
  return () => {
    clearInterval(timer);
    if (terminal.interactive) terminal.showLive([]);
  };
}
