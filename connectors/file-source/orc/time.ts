import { quote } from '../../../src/text/index.ts';
import { UnsupportedFileError } from '../errors.ts';

export const SECONDS_A_DAY = 86_400;
/** About 250,000 years before or after 1970, which is within the range of `Date`. */
export const MAX_SECONDS = 8e12;
const START_OF_2015 = 1_420_070_400;
const START_OF_1900 = -2_208_988_800;
const FIRST_GREGORIAN_DAY = -141_427;
const MAX_CACHED_DAYS = 65_536;

/**
 * Converts a day of Java's hybrid calendar to the proleptic Gregorian day with the same year, month and day. A leap day
 * that exists only in the Julian calendar becomes 1 March.
 */
export function prolepticDay(hybrid: number): number {
  if (hybrid >= FIRST_GREGORIAN_DAY) return hybrid;
  // Julian years since 1 March of year 0.
  const year = Math.floor((4 * (hybrid + 719_470) + 3) / 1461);
  return hybrid + 2 - Math.floor(year / 100) + Math.floor(year / 400);
}

/** A change of the UTC offset within a day. It happens at the second `at`. */
interface Change {
  readonly before: number;
  readonly at: number;
  readonly after: number;
}

/** The time zone of a file's writer. All times and offsets are in seconds. */
export class Zone {
  /** The instant that ORC timestamps count from: the start of 2015 in this zone's local time. */
  readonly epoch: number;
  readonly #rules: Intl.DateTimeFormat | number;
  readonly #before1900: number | undefined;
  readonly #days = new Map<number, number | Change>();

  /** An empty name means the time zone of this process. */
  constructor(name: string, writtenByJava: boolean) {
    this.#rules = rulesOf(name);
    this.epoch = START_OF_2015 - this.#lookUp(START_OF_2015 - this.#lookUp(START_OF_2015));
    // java.util.TimeZone has no history before 1900. For earlier times, it uses the zone's latest standard offset.
    const [winter, summer] = [0, 6].map((month) => this.#lookUp(Date.UTC(2037, month) / 1000));
    this.#before1900 = writtenByJava ? Math.min(winter, summer) : undefined;
  }

  /** Returns the zone's offset from UTC at an instant. It is positive if the zone is ahead of UTC. */
  offset(instant: number): number {
    if (typeof this.#rules === 'number') return this.#rules;
    if (instant < START_OF_1900 && this.#before1900 !== undefined) return this.#before1900;
    const day = Math.floor(instant / SECONDS_A_DAY);
    const known = this.#days.get(day) ?? this.#learn(day);
    if (typeof known === 'number') return known;
    return instant < known.at ? known.before : known.after;
  }

  #learn(day: number): number | Change {
    let early = day * SECONDS_A_DAY;
    let at = early + SECONDS_A_DAY - 1;
    const before = this.#lookUp(early);
    const after = this.#lookUp(at);
    while (before !== after && at - early > 1) {
      const middle = Math.floor((early + at) / 2);
      if (this.#lookUp(middle) === before) early = middle;
      else at = middle;
    }
    const known = before === after ? before : { before, at, after };
    if (this.#days.size === MAX_CACHED_DAYS) this.#days.clear();
    this.#days.set(day, known);
    return known;
  }

  #lookUp(instant: number): number {
    return typeof this.#rules === 'number' ? this.#rules : offsetIn(this.#rules.format(instant * 1000));
  }
}

function rulesOf(name: string): Intl.DateTimeFormat | number {
  if (/^(?:(?:Etc\/)?(?:UTC|GMT)|GMT[+-]\d\d:\d\d(?::\d\d)?)$/.test(name)) return offsetIn(name);
  try {
    return new Intl.DateTimeFormat('en-US', { timeZone: name || undefined, timeZoneName: 'longOffset' });
  } catch {
    throw new UnsupportedFileError(
      `its timestamps are in the time zone ${quote(name)}, which this Node.js does not know. ` +
        'Update Node.js, or write the file in UTC.',
    );
  }
}

/** Parses the offset, in seconds, from a text that ends like `GMT+08:05:43`, `GMT-08:00` or `GMT`. */
function offsetIn(text: string): number {
  const [, sign, hours = 0, minutes = 0, seconds = 0] = /GMT(\D)(\d\d):(\d\d)(?::(\d\d))?$/.exec(text) ?? [];
  const size = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return sign === '+' ? size : 0 - size;
}
