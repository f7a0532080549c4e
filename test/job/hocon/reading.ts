import { JobError } from '../../../src/api/errors.ts';
import { type HoconOptions, type HoconValue, parseHocon } from '../../../src/job/hocon/index.ts';

export function parse(text: string, options: Partial<HoconOptions> = {}): HoconValue {
  return parseHocon(text, 'job.conf', { env: {}, ...options });
}

/** What `JSON.parse` would give for the same data. */
export function plain(value: HoconValue): unknown {
  if (value.kind === 'object') return Object.fromEntries([...value.fields].map(([key, field]) => [key, plain(field)]));
  if (value.kind === 'list') return value.items.map(plain);
  if (value.kind === 'number') return Number(value.text);
  return value.kind === 'string' ? value.text : JSON.parse(value.text);
}

export function read(text: string, options: Partial<HoconOptions> = {}): unknown {
  return plain(parse(text, options));
}

export function at(root: HoconValue, ...path: (string | number)[]): HoconValue {
  return path.reduce((value, key) => {
    const child =
      value.kind === 'object' ? value.fields.get(String(key)) : value.kind === 'list' ? value.items[+key] : undefined;
    if (child === undefined) throw new Error(`Nothing at ${path.join('.')}`);
    return child;
  }, root);
}

/** The message of the `JobError` that `action` must throw. */
export function thrownBy(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    if (error instanceof JobError) return error.message;
    throw error;
  }
  throw new Error('The input was accepted.');
}

export function refusal(text: string, options: Partial<HoconOptions> = {}): string {
  return thrownBy(() => parse(text, options));
}

/** Includes that are served from memory. */
export function files(texts: Record<string, string>): Partial<HoconOptions> {
  return { readInclude: (file) => (Object.hasOwn(texts, file) ? { file, text: texts[file] } : undefined) };
}
