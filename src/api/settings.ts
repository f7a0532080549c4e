import path from 'node:path';
import { JobError } from './errors.ts';
import { didYouMean, quote } from '../text/wording.ts';

/** A value as the user wrote it. Numbers and booleans are still text, so `007` and `1e6` are unchanged. */
export type Raw = string | readonly Raw[] | { readonly [key: string]: Raw };

export interface Format<T> {
  /** How the settings reference describes the format, such as `integer, 1 to 100`. */
  readonly label: string;
  /**
   * Parses a value, or throws a `JobError`. The setting's name is put in front of the error's message, so write a
   * message such as `must be true or false, not "maybe".` A relative path is resolved against `directory`, which is the
   * current directory by default.
   */
  parse(raw: Raw, directory?: string): T;
}

/** The declaration of a setting. Both the validation and the settings reference are derived from it. */
export interface Setting<T> {
  readonly format: Format<T>;
  /**
   * The description in the settings reference, in Markdown. If there is no default, say what omitting the setting
   * means.
   */
  readonly doc: string;
  /** The default value, in the form in which a user would write it. */
  readonly default?: Raw;
  readonly required?: boolean;
  /** The environment variable that is used if the job does not set the setting. */
  readonly env?: string;
  /** Set if the value has no effect on the rows. Changing it then does not make a source read everything again. */
  readonly tuning?: boolean;
  /** Set if the value must not appear in any output. */
  readonly secret?: boolean;
  /**
   * Set if the value can name a local file or folder to read or write. Unless the setting is declared with the `file`
   * function, the value may be a path relative to the job's folder, a glob or a URL.
   */
  readonly file?: boolean;
  /**
   * Set if the value chooses a program to run. A config that comes from the REST API may not contain such a setting.
   */
  readonly program?: boolean;
}

/** Settings by dotted key. */
export type Settings = Readonly<Record<string, Setting<unknown>>>;

export type Values<S extends Settings> = { readonly [K in keyof S]: S[K] extends Setting<infer T> ? T : never };

type Extras = Pick<Setting<unknown>, 'env' | 'file' | 'program' | 'secret' | 'tuning'>;

export function required<T>(format: Format<T>, doc: string, extras: Extras = {}): Setting<T> {
  return { format, doc, required: true, ...extras };
}

export function optional<T>(format: Format<T>, doc: string, extras: Extras = {}): Setting<T | undefined> {
  return { format, doc, ...extras };
}

export function defaulted<T>(format: Format<T>, value: Raw, doc: string, extras: Extras = {}): Setting<T> {
  return { format, doc, default: value, ...extras };
}

/**
 * Creates a format for a single value. `read` returns `undefined` for invalid text. The error message then says that
 * the value must be `expected`.
 */
export function scalar<T>(label: string, expected: string, read: (text: string) => T | undefined): Format<T> {
  return {
    label,
    parse(raw) {
      const value = typeof raw === 'string' ? read(raw) : undefined;
      if (value !== undefined) return value;
      const given = typeof raw === 'string' ? quote(raw) : Array.isArray(raw) ? 'a list' : 'a block';
      throw new JobError(`must be ${expected}, not ${given}.`);
    },
  };
}

export const text: Format<string> = scalar('text', 'text', (value) => value);

export const name: Format<string> = scalar('text', 'text that is not blank', (value) =>
  value.trim() === '' ? undefined : value,
);

const localPath: Format<string> = {
  label: 'path',
  parse(raw, directory = '.') {
    // The message omits the value, because the user may have given a private key instead of the key's path.
    if (typeof raw === 'string' && /^[^\0\r\n]+$/.test(raw) && !raw.includes('-----BEGIN'))
      return path.resolve(directory, raw);
    throw new JobError('must be the path of a file, not its content.');
  },
};

/** Declares an optional setting that names a local file. The parsed value is an absolute path. */
export function file(doc: string, extras: Extras = {}): Setting<string | undefined> {
  return optional(localPath, doc, { ...extras, file: true });
}

export const boolean: Format<boolean> = scalar('boolean', 'true or false', (value) =>
  /^(true|yes|on)$/i.test(value) ? true : /^(false|no|off)$/i.test(value) ? false : undefined,
);

export function integer(min: number, max = 2 ** 31 - 1): Format<number> {
  const range = max === 2 ** 31 - 1 ? `from ${min}` : `from ${min} to ${max}`;
  return scalar(`integer ${range}`, `a whole number from ${min} to ${max}`, (value) =>
    /^-?\d+$/.test(value) && Number(value) >= min && Number(value) <= max ? Number(value) : undefined,
  );
}

const MILLISECONDS: [RegExp, number][] = [
  [/^(|ms|millis|milliseconds?)$/, 1],
  [/^(s|seconds?)$/, 1000],
  [/^(m|min|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
];

/** A duration, parsed to milliseconds. The maximum is the longest delay that a timer supports (24 days). */
export function duration(min = 0): Format<number> {
  const expected = `a time from ${min}ms to 24d, such as 500ms, 30s or 2h`;
  return scalar('duration', expected, (value) => {
    const [, amount, unit] = /^(\d+(?:\.\d+)?) *([a-z]*)$/.exec(value) ?? [];
    const milliseconds = Math.round(Number(amount) * (MILLISECONDS.find(([names]) => names.test(unit))?.[1] ?? NaN));
    return milliseconds >= min && milliseconds < 2 ** 31 ? milliseconds : undefined;
  });
}

/** One of the given words, in any letter case. */
export function oneOf<const T extends string>(...words: T[]): Format<T> {
  const label = words.map((word) => `\`${word}\``).join(', ');
  return {
    label,
    parse(raw) {
      const given = text.parse(raw);
      const word = words.find((candidate) => candidate.toLowerCase() === given.toLowerCase());
      if (word !== undefined) return word;
      throw new JobError(`must be one of ${words.join(', ')}, not ${quote(given)}.${didYouMean(given, words)}`);
    },
  };
}

/** A list. It also accepts one text with commas between the items, as in flat configs and environment variables. */
export function listOf<T>(item: Format<T>, { atLeastOne = false } = {}): Format<readonly T[]> {
  return {
    label: `list of ${item.label}`,
    parse(raw) {
      const items = typeof raw === 'string' ? (raw === '' ? [] : raw.split(',').map((part) => part.trim())) : raw;
      if (!Array.isArray(items)) throw new JobError('must be a list in square brackets, not a block.');
      if (atLeastOne && items.length === 0) throw new JobError('must have at least one item.');
      return (items as readonly Raw[]).map((value) => item.parse(value));
    },
  };
}

export interface Address {
  readonly host: string;
  readonly port: number;
}

export const address: Format<Address> = scalar('`host:port`', 'host:port, with an IPv6 host in brackets', (value) => {
  if (value.includes('@')) throw new JobError('must be host:port, with no user or password before it.');
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([^\s:/,@[\]]+)):(\d{1,5})$/i.exec(value.trim()) ?? [];
  return Number(port) >= 1 && Number(port) <= 65535 ? { host: bracketed ?? plain, port: Number(port) } : undefined;
});

export function showAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export const httpUrl: Format<string> = {
  label: 'URL',
  parse(raw) {
    const given = text.parse(raw);
    const url = URL.canParse(given) ? new URL(given) : undefined;
    // The messages omit the value, because a URL may contain a password.
    if (url === undefined || !/^https?:$/.test(url.protocol)) throw new JobError('must be an http:// or https:// URL.');
    if (url.password !== '') throw new JobError('must not hold a password. Give it in its own setting.');
    return url.href.replace(/\/+$/, '');
  },
};
