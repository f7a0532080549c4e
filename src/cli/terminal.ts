import { once } from 'node:events';
import type { Logger } from '../api/index.ts';

/** Escapes control characters. Messages can contain users' data, and a terminal would interpret those characters. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/**
 * Writes results to standard output and logs to standard error. On a terminal, logs appear above the live lines, which
 * are the progress bars at the bottom.
 */
export class Terminal implements Logger {
  readonly interactive: boolean;
  readonly #out: NodeJS.WriteStream;
  readonly #err: NodeJS.WriteStream;
  #live: readonly string[] = [];

  constructor(out: NodeJS.WriteStream, err: NodeJS.WriteStream) {
    this.#out = out;
    this.#err = err;
    this.interactive = err.isTTY === true && process.env.TERM !== 'dumb';
  }

  get columns(): number {
    return this.#err.columns || 80;
  }

  get rows(): number {
    return this.#err.rows || 24;
  }

  /** Prints text for people to read, with control characters escaped. */
  print(text: string): void {
    this.#out.write(`${printable(text)}\n`);
  }

  printJson(value: unknown): void {
    this.#out.write(`${JSON.stringify(value)}\n`);
  }

  /** Prints data unchanged. If the reader is slow, it waits until the output has drained. */
  async stream(text: string): Promise<void> {
    if (!this.#out.write(text)) await once(this.#out, 'drain');
  }

  info(message: string): void {
    this.#log(this.interactive ? message : `${new Date().toISOString()} ${message}`);
  }

  warn(message: string): void {
    this.info(`warning: ${message}`);
  }

  error(message: string): void {
    this.#log(`error: ${message}`);
  }

  /** Replaces the lines at the bottom of the terminal. */
  showLive(lines: readonly string[]): void {
    this.#draw('', lines);
  }

  #log(line: string): void {
    this.#draw(`${printable(line)}\n`, this.#live);
  }

  #draw(above: string, live: readonly string[]): void {
    const erase = this.#live.length > 0 ? `\x1b[${this.#live.length}A\x1b[J` : '';
    this.#live = live;
    this.#err.write(erase + above + live.map((line) => `${line.slice(0, this.columns - 1)}\n`).join(''));
  }
}
