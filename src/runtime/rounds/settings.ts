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
    s.oneOf('snapshot', 'incremental'),
    'snapshot',
    'What a round publishes: every row, or only what is new. See [rounds](rounds.md).',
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
    'The zone that `schedule` is read in.',
  ),
  pollInterval: s.optional(
    s.duration(100),
    'How often the source is looked at under `--follow`, by default every 10 s. A query is run again at this interval only if it is set.',
  ),
  tasks: s.defaulted(
    s.integer(1, 64),
    '1',
    'How many tasks share the splits, in this process and in others. With more than one, rows of different splits have no order.',
  ),
};

export type RoundConfig = Values<typeof roundSettings>;
