import type { Logger } from '../api/index.ts';
import { LEVELS } from './settings.ts';

export type Level = (typeof LEVELS)[number];

export const ROOT = 'root';

/**
 * Writes one JSON object per line. Each connector has its own logger. The `root` logger takes all other messages, and
 * its level is the default for the other loggers.
 */
export class JsonLog implements Logger {
  /** The level of each logger and the time when it was set. The time is `null` for a level set at startup. */
  readonly levels = new Map<string, { level: Level; at: number | null }>();
  readonly #write: (line: string) => void;

  constructor(write: (line: string) => void, level: Level = 'INFO') {
    this.#write = write;
    this.levels.set(ROOT, { level, at: null });
  }

  /** Sets the level, unless the logger's current level was set later than `at`. */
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
