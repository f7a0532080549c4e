import type { Logger } from '../../../src/api/index.ts';

/** Tells the user something about a file, unless the same `topic` has come up for the entry before. */
export type FileWarning = (level: 'info' | 'warn', topic: string, message: string) => void;

export function fileWarningsTo(log: Logger): FileWarning {
  const topics = new Set<string>();
  return (level, topic, message) => {
    if (topics.size < topics.add(topic).size) log[level](message);
  };
}
