import { cellSettings, settings, type Values } from '../../../../src/api/index.ts';
import { parseDateFormat } from './date-format.ts';
import { findZone } from '../../time-zone.ts';

/** The settings of an entry that say how its cells are to be read. */
export const valueSettings = {
  timeZone: settings.optional(
    settings.scalar('time zone', 'a zone such as Asia/Shanghai or UTC, or an offset such as +08:00', (text) =>
      findZone(text) === undefined ? undefined : text,
    ),
    "The zone of times that name none: an IANA name such as `Asia/Shanghai`, or an offset such as `+08:00`. By default, the server's offset.",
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
    'How text columns spell dates and times, such as `dd/MM/yyyy HH:mm`. Without it, a date that can be read both ways, such as `03/04/2024`, is rejected.',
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
    'What a number counts when it goes from a text or integer column to a `date`, `datetime` or `timestamp`: a unit since 1970, or the days of a spreadsheet. Without it, only a `timestamp` takes such a count, in seconds.',
  ),
};

export interface ValueOptions {
  settings: Values<typeof valueSettings>;
  /** How far the server's zone is ahead of UTC. */
  serverOffsetSeconds: number;
}
