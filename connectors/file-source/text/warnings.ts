import type { Logger } from '../../../src/api/index.ts';

/** Logs a message about a file, unless a message with the same `topic` was already logged for the entry. */
export type FileWarning = (level: 'info' | 'warn', topic: string, message: string) => void;

export function fileWarningsTo(log: Logger): FileWarning {
  const topics = new Set<string>();
  return (level, topic, message) => {
    if (topics.size < topics.add(topic).size) log[level](message);
  };
}
