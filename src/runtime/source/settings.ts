import { Cron } from 'croner';
import { settings as s, type Values } from '../../api/index.ts';

function valid(test: () => unknown): boolean {
  try {
    return test() !== null;
  } catch {
    return false;
  }
}

export const roundSettings = {
  mode: s.defaulted(
    s.oneOf('snapshot', 'incremental', 'mirror'),
    'snapshot',
    'What a round publishes: every row, only what is new, or the difference from the last round. See [rounds](../how-to/rounds.md).',
  ),
  schedule: s.optional(
    s.scalar('cron pattern', 'a cron pattern that comes due, such as "0 2 * * *"', (text) =>
      !text.includes(':') && valid(() => new Cron(text).nextRun()) ? text : undefined,
    ),
    'When rounds start under `--follow`: five cron fields, or six with seconds first. Without it, the source is polled.',
  ),
  scheduleTimeZone: s.defaulted(
    s.scalar('time zone', 'a zone such as Asia/Shanghai or UTC', (timeZone) =>
      valid(() => new Intl.DateTimeFormat('en', { timeZone })) ? timeZone : undefined,
    ),
    'UTC',
    'The time zone of `schedule`.',
  ),
  pollInterval: s.optional(
    s.duration(100),
    'How often the source is polled under `--follow`, by default every 10 s. A query is run again at this interval only if the entry sets it.',
  ),
  cursor: s.optional(
    s.name,
    'With `mode: incremental`, a column whose values only increase. A round publishes the rows at or above the highest value seen so far.',
  ),
  overlap: s.defaulted(
    s.scalar('number or duration', 'a number, or a time such as 10m', (text) =>
      /^\d+(\.\d+)?$/.test(text) || valid(() => s.duration().parse(text)) ? text : undefined,
    ),
    '0',
    'How far behind the highest `cursor` a row may still appear: a number for a numeric cursor, a time for a date or timestamp.',
  ),
  maxDeleteFraction: s.defaulted(
    s.scalar('number from 0 to 1', 'a number from 0 to 1', (text) =>
      /^(0?\.\d+|0|1(\.0+)?)$/.test(text) ? Number(text) : undefined,
    ),
    '0.5',
    'A mirror round that would delete more than this fraction of the rows stops instead.',
  ),
  tombstoneRetention: s.defaulted(
    s.duration(1),
    '14d',
    "How long a mirror's topic keeps tombstones, and so how long its sink may be down.",
  ),
  tasks: s.defaulted(
    s.integer(1, 64),
    '1',
    'How many tasks share the splits, in this process and in others. With more than one, rows of different splits have no order.',
  ),
};

export type RoundConfig = Values<typeof roundSettings>;

/** Returns the problem with this combination of settings, or `undefined` if it is valid. */
export function roundProblem({ mode, cursor, tasks }: RoundConfig): string | undefined {
  if (cursor !== undefined && mode !== 'incremental')
    return 'cursor goes with mode: incremental. Set that, or remove it.';
  if (tasks > 1 && (mode === 'mirror' || cursor !== undefined)) {
    return `${cursor === undefined ? 'a mirror' : 'a cursor'} is followed by one task. Remove tasks.`;
  }
  return undefined;
}
