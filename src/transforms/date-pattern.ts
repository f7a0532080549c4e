// Times as Kafka Connect handles them: milliseconds since 1970 in UTC, and patterns of Java's SimpleDateFormat.
import { type ColumnType, JobError } from '../api/index.ts';
import { quote } from '../text/index.ts';
import { datetimeText, parseDate } from '../formats/cell-text.ts';

const DAY = 86_400_000;
/** The years 1 to 9999. */
const [EARLIEST, LATEST] = [-62_135_596_800_000, 253_402_300_799_999];
const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const DAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
const ZONE = 'Z|(?:UTC|GMT)?[+-]\\d\\d(?::?\\d\\d)?|UTC|GMT';
const ISO = new RegExp(
  `^(?:(?<y>\\d{4})-(?<M>\\d\\d)-(?<d>\\d\\d)(?:[T ](?=\\d)|$))?(?:(?<H>\\d\\d):(?<m>\\d\\d):(?<s>\\d\\d)(?:\\.(?<S>\\d{1,9}))?(?<X>${ZONE})?)?$`,
);

type Parts = Readonly<Record<string, string | undefined>>;

export function isTemporal(kind: ColumnType['kind']): boolean {
  return kind === 'date' || kind === 'time' || kind === 'datetime' || kind === 'instant';
}

/** Parses a cell of a date or time type, or text in ISO 8601. Returns `NaN` for any other text. */
export function millisecondsOf(text: string): number {
  return text === '' ? NaN : timeOf(ISO.exec(text)?.groups);
}

/** Formats a time as the cell of an `instant`. Returns `undefined` outside the years 1 to 9999. */
export function instantText(time: number): string | undefined {
  if (!(time >= EARLIEST && time <= LATEST)) return undefined;
  const seconds = Math.floor(time / 1000);
  return `${datetimeText(seconds, (time - seconds * 1000) * 1_000_000)}Z`;
}

function timeOf(parts: Parts | undefined): number {
  if (parts === undefined) return NaN;
  const { y = '1970', M = '1', d = '1', H, h, a = 'am', m = 0, s = 0, S = '', X = '' } = parts;
  const month = Number(M) || MONTHS.findIndex((name) => name.toLowerCase().startsWith(M.toLowerCase())) + 1;
  // Java chooses the century of a two-digit year from today's date, so the value of a row could change over the years.
  // We use a fixed rule instead.
  const year = y.length === 2 ? `${Number(y) < 50 ? 20 : 19}${y}` : y;
  const days = parseDate(`${year}-${pad(month, 2)}-${pad(Number(d), 2)}`) ?? NaN;
  const hour = H !== undefined ? Number(H) : (Number(h ?? 0) % 12) + (/pm/i.test(a) ? 12 : 0);
  const [, sign = '+', zoneHours = 0, zoneMinutes = 0] = /([+-])(\d\d):?(\d\d)?/.exec(X) ?? [];
  if (hour > 23 || Number(h) > 12 || Number(zoneHours) > 23 || [m, s, zoneMinutes].some((own) => Number(own) > 59))
    return NaN;
  const minutes = hour * 60 + Number(m) - Number(`${sign}1`) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  return days * DAY + (minutes * 60 + Number(s)) * 1000 + Number(S.padEnd(3, '0').slice(0, 3));
}

function pad(value: number, width: number): string {
  return String(value).padStart(width, '0');
}

interface Token {
  /** The name of the token's group in the regular expression. */
  readonly part?: string;
  readonly matches: string;
  /** The fixed-width expression that is used when the token is directly next to another number. */
  readonly packed?: string;
  write(date: Date): string;
}

function tokenFor(run: string): Token | undefined {
  const { 0: letter, length } = run;
  const number = (value: (date: Date) => number, matches = `\\d{1,${Math.max(2, length)}}`): Token => ({
    part: letter,
    matches,
    packed: `\\d{${length}}`,
    write: (date) => pad(value(date), length),
  });
  const word = (names: string[], index: (date: Date) => number): Token => ({
    part: letter,
    matches: [...names, ...names.map((name) => name.slice(0, 3))].join('|'),
    write: (date) => names[index(date)].slice(0, length > 3 ? undefined : 3),
  });
  switch (letter) {
    case 'y':
      if (length === 2) return number((date) => date.getUTCFullYear() % 100, '\\d{4}|\\d\\d');
      return { ...number((date) => date.getUTCFullYear(), '\\d{4}'), packed: '\\d{4}' };
    case 'M':
      return length > 2 ? word(MONTHS, (date) => date.getUTCMonth()) : number((date) => date.getUTCMonth() + 1);
    case 'd':
      return number((date) => date.getUTCDate());
    case 'E':
      return word(DAYS, (date) => date.getUTCDay());
    case 'a':
      return word(['AM', 'PM'], (date) => Number(date.getUTCHours() >= 12));
    case 'H':
      return number((date) => date.getUTCHours());
    case 'h':
      return number((date) => date.getUTCHours() % 12 || 12);
    case 'm':
      return number((date) => date.getUTCMinutes());
    case 's':
      return number((date) => date.getUTCSeconds());
    case 'S':
      return {
        ...number(() => 0, '\\d{1,9}'),
        write: (date) => pad(date.getUTCMilliseconds(), 3).padEnd(length, '0').slice(0, length),
      };
  }
  const zone = { X: 'Z', Z: '+0000', z: 'UTC' }[letter];
  return zone === undefined ? undefined : { part: 'X', matches: ZONE, write: () => zone };
}

export class DatePattern {
  readonly text: string;
  readonly #tokens: readonly Token[];
  readonly #expression: RegExp;

  /** Throws a `JobError` whose message is written to follow the setting's name. */
  constructor(pattern: string) {
    const refuse = (why: string): JobError =>
      new JobError(`must be a pattern such as yyyy-MM-dd'T'HH:mm:ss.SSSXXX, but ${quote(pattern)} ${why}.`);
    if (pattern.length > 200) throw refuse('is longer than 200 characters');
    const tokens = (pattern.match(/([a-zA-Z])\1*|''|'(?:[^']|'')*'|[^]/g) ?? []).map((run): Token => {
      if (run === "'") throw refuse('has a quote that is not closed');
      if (/^[a-z]/i.test(run)) {
        const token = tokenFor(run);
        if (token !== undefined) return token;
        throw refuse(`has ${run}. The letters are y M d E H h a m s S X Z z; put other text in single quotes`);
      }
      const text = run === "''" ? "'" : run.replace(/^'|'$/g, '').replaceAll("''", "'");
      return { matches: text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), write: () => text };
    });
    const twice = tokens.find(({ part }, at) => part && tokens.findIndex((other) => other.part === part) < at);
    if (twice !== undefined) throw refuse(`has ${twice.part} twice (MM is the month, and mm the minute)`);
    const groups = tokens.map(({ part, matches, packed }, at) => {
      const touches = tokens[at - 1]?.packed !== undefined || tokens[at + 1]?.packed !== undefined;
      return part === undefined ? matches : `(?<${part}>${touches ? (packed ?? matches) : matches})`;
    });
    this.text = pattern;
    this.#tokens = tokens;
    this.#expression = new RegExp(`^${groups.join('')}$`, 'i');
  }

  /** Returns `NaN` unless the whole text is a valid date in this pattern. */
  read(text: string): number {
    return timeOf(this.#expression.exec(text)?.groups);
  }

  write(time: number): string {
    const date = new Date(time);
    return this.#tokens.map((token) => token.write(date)).join('');
  }
}
