import { cellSettings, settings, type Values } from '../../../../src/api/index.ts';
import { parseDateFormat } from './date-format.ts';
import { findZone } from '../../time-zone.ts';

/** The settings of an entry that say how its cells are to be read. */
export const valueSettings = {
  timeZone: settings.optional(
    settings.scalar('time zone', 'a zone such as Asia/Shanghai or UTC, or an offset such as +08:00', (text) =>
      findZone(text) === undefined ? undefined : text,
    ),
    "The time zone for times that do not state one: an IANA name such as `Asia/Shanghai`, or an offset such as `+08:00`. By default, the server's offset.",
  ),
  nullValues: { ...cellSettings.nullValues, tuning: true },
  decimal: cellSettings.decimal,
  dateFormat: settings.optional(
    {
      label: 'date pattern',
      parse(raw): string {
        const pattern = settings.name.parse(raw);
        parseDateFormat(pattern);
        return pattern;
      },
    },
    'The format of dates and times in text columns, such as `dd/MM/yyyy HH:mm`. Without it, a date that can be read both ways, such as `03/04/2024`, is rejected.',
  ),
  epochUnit: settings.optional(
    settings.oneOf(
      'seconds',
      'milliseconds',
      'microseconds',
      'nanoseconds',
      'spreadsheet-days',
      'spreadsheet-days-1904',
    ),
    "The unit of a number in a text or integer column that fills a `date`, `datetime` or `timestamp`: a time unit since 1970, or a spreadsheet's day number. Without it, only a `timestamp` accepts such a number, as seconds.",
  ),
};

export interface ValueOptions {
  settings: Values<typeof valueSettings>;
  /** How far the server's zone is ahead of UTC. */
  serverOffsetSeconds: number;
}
