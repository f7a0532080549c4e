import type { Logger } from '../api/index.ts';
import { LEVELS } from './settings.ts';

export type Level = (typeof LEVELS)[number];

export const ROOT = 'root';

/** One JSON object to a line. There is a logger for each connector, and `root` for the rest and as their default. */
export class JsonLog implements Logger {
  /** With when each was set, unless that was at the start. */
  readonly levels = new Map<string, { level: Level; at: number | null }>();
  readonly #write: (line: string) => void;

  constructor(write: (line: string) => void, level: Level = 'INFO') {
    this.#write = write;
    this.levels.set(ROOT, { level, at: null });
  }

  /** Unless it has been set since. */
  setLevel(logger: string, level: Level, at: number): void {
    if (at >= (this.levels.get(logger)?.at ?? 0)) this.levels.set(logger, { level, at });
  }

  levelOf(logger: string): { level: Level; at: number | null } {
    return this.levels.get(logger) ?? { level: this.levelOf(ROOT).level, at: null };
  }

  info(message: string, connector?: string): void {
    this.#log('INFO', message, connector);
  }

  warn(message: string, connector?: string): void {
    this.#log('WARN', message, connector);
  }

  error(message: string, connector?: string): void {
    this.#log('ERROR', message, connector);
  }

  #log(level: Level, message: string, connector: string | undefined): void {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(this.levelOf(connector ?? ROOT).level)) return;
    this.#write(
      `${JSON.stringify({ time: new Date().toISOString(), level: level.toLowerCase(), connector, message })}\n`,
    );
  }
}
