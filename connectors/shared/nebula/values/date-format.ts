import { JobError } from '../../../../src/api/index.ts';
import { quote } from '../../../../src/text/index.ts';
import { MONTH_NAME, OFFSET, type MomentFields } from './moment.ts';

/** A `dateFormat` pattern, ready to use. */
export interface DateFormat {
  /** The order of year, month and day, such as `dmy`. Empty unless all three are numbers. */
  readonly order: string;
  match(text: string): MomentFields | undefined;
}

type Field = keyof MomentFields;

/**
 * For each run of pattern letters: its field, its regular expression, and the stricter expression that is used when it
 * is directly next to another number.
 */
const LETTERS: readonly (readonly [run: RegExp, field: Field, loose: string, packed?: string])[] = [
  [/^(yyyy|uuuu)$/, 'year', '\\d{4}', '\\d{4}'],
  [/^(yy|uu)$/, 'year', '\\d\\d', '\\d\\d'],
  [/^MM?$/, 'month', '\\d\\d?', '\\d\\d'],
  [/^MMMM?$/, 'month', MONTH_NAME],
  [/^dd?$/, 'day', '\\d\\d?', '\\d\\d'],
  [/^(HH?|hh?)$/, 'hour', '\\d\\d?', '\\d\\d'],
  [/^mm?$/, 'minute', '\\d\\d?', '\\d\\d'],
  [/^ss?$/, 'second', '\\d\\d?', '\\d\\d'],
  [/^S{1,9}$/, 'fraction', '\\d{1,9}', '\\d{1,9}'],
  [/^a$/, 'half', '[ap]m'],
  [/^(X{1,3}|x{1,3}|Z{1,3})$/, 'offset', OFFSET],
];

/** The field that each field requires: minutes need hours, for example. Year, month and day each need the other two. */
const NEEDS: Readonly<Record<Field, Field>> = {
  year: 'month',
  month: 'day',
  day: 'year',
  hour: 'hour',
  minute: 'hour',
  second: 'minute',
  fraction: 'second',
  half: 'hour',
  offset: 'hour',
};

/**
 * Parses a pattern that uses Java's pattern letters. Throws a `JobError` whose message is meant to follow the setting's
 * name.
 */
export function parseDateFormat(pattern: string): DateFormat {
  const refuse = (why: string): JobError =>
    new JobError(`must be a pattern such as dd/MM/yyyy HH:mm:ss, but ${quote(pattern)} ${why}.`);
  const tokens = (pattern.trim().match(/([a-zA-Z])\1*|'(?:[^']|'')*'|[^]/g) ?? []).map((text) => {
    if (text === "'") throw refuse('has a quote that is not closed');
    const letters = LETTERS.find(([run]) => run.test(text));
    if (letters === undefined && /^[a-z]/i.test(text)) {
      throw refuse(
        `has ${text}. The letters are yyyy, yy, MM, MMM, dd, HH, hh, a, mm, ss, SSS and XXX; put other text in single quotes`,
      );
    }
    return { text, field: letters?.[1], loose: letters?.[2], packed: letters?.[3] };
  });

  const fields = tokens.flatMap(({ field }) => field ?? []);
  if (fields.length === 0) throw refuse('has no date or time in it');
  for (const [index, field] of fields.entries()) {
    if (fields.indexOf(field) !== index) throw refuse(`has the ${field} twice (MM is the month, and mm the minute)`);
    if (!fields.includes(NEEDS[field])) throw refuse(`has no ${NEEDS[field]} (MM is the month, and mm the minute)`);
  }
  if (tokens.some(({ text }) => text.startsWith('h')) !== fields.includes('half')) {
    throw refuse('needs either HH, or hh together with a for AM and PM');
  }

  const source = tokens.map(({ text, field, loose, packed }, index) => {
    if (field === undefined) return literalText(text).replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
    const touches = tokens[index - 1]?.packed !== undefined || tokens[index + 1]?.packed !== undefined;
    return `(?<${field}>${touches ? (packed ?? loose) : loose})`;
  });
  const expression = new RegExp(`^${source.join('')}$`, 'i');
  const order = tokens
    .flatMap(({ field, packed }) =>
      packed && (field === 'year' || field === 'month' || field === 'day') ? field[0] : [],
    )
    .join('');
  return {
    order: order.length === 3 ? order : '',
    match(text) {
      const found: MomentFields | undefined = expression.exec(text)?.groups;
      return found?.year?.length === 2 ? { ...found, year: `20${found.year}` } : found;
    },
  };
}

function literalText(token: string): string {
  if (token === "''") return "'";
  return token.startsWith("'") ? token.slice(1, -1).replaceAll("''", "'") : token;
}
