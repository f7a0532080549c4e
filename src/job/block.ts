import convict from 'convict';
import { JobError, type Raw, type Setting, type Settings, type Values } from '../api/index.ts';
import { didYouMean, quote } from '../text/index.ts';
import { type HoconObject, type HoconValue, type Origin, showOrigin } from './hocon/index.ts';

/** Keys that are not settings, but that Exchange's job files have. */
export interface ForeignKeys {
  readonly ignored: RegExp;
  /** For each key, a function that returns why the job cannot run with this value, or `undefined` if it can. */
  readonly refused: ReadonlyMap<string, (raw: Raw) => string | undefined>;
}

/** Receives the message about a key that is not a setting. */
export type UnknownKey = (message: string) => void;

type Environment = Readonly<Record<string, string | undefined>>;

/** convict's own formats read `10k` as 10 and `no` as true, so every setting is parsed by the format it declares. */
convict.addFormat({
  name: 'declared',
  validate: ([value]: [Raw | null], schema: convict.SchemaObj) => (schema.take as (value: Raw | null) => void)(value),
});

/**
 * The top level of a job, or one entry, as a map from dotted keys to values.
 *
 * The compiler creates a block from parsed HOCON. It calls `allowOnly` to find unknown keys, and `read` for each group
 * of declared settings. A mistake in the job is not thrown but added to `problems`, so that the compiler can report all
 * mistakes together.
 */
export class Block {
  readonly origin: Origin;
  /** The keys that are accepted but have no effect. */
  readonly ignored: string[] = [];
  readonly #given = new Map<string, HoconValue>();
  readonly #subject: string;
  readonly #problems: Error[];
  readonly #env: Environment;
  readonly #directory: string | undefined;

  /** `subject` names the block in messages, such as `the job`. Relative paths are resolved from `directory`. */
  constructor(node: HoconObject, subject: string, env: Environment, problems: Error[], directory?: string) {
    this.#directory = directory;
    this.origin = node.origin;
    this.#subject = subject;
    this.#problems = problems;
    this.#env = env;
    this.#flatten(node, '');
  }

  get(key: string): HoconValue | undefined {
    return this.#given.get(key);
  }

  /**
   * Returns what the user wrote for these keys, in a fixed order. Unlike the parsed values, this stays the same when a
   * release adds a setting.
   */
  written(keys: readonly string[]): [string, Raw][] {
    return keys.toSorted().flatMap((key): [string, Raw][] => {
      const raw = this.#raw(key, {});
      return raw === undefined ? [] : [[key, raw]];
    });
  }

  report(origin: Origin, problem: string): void {
    this.#problems.push(new JobError(`${showOrigin(origin)}: ${problem}`));
  }

  /** Reports every key that is neither among `known` nor foreign. */
  allowOnly(known: readonly string[], foreign: ForeignKeys, unknownKey?: UnknownKey): void {
    for (const [key, value] of this.#given) {
      if (known.includes(key) || known.includes(`${key}.field`)) continue;
      const refusal = foreign.refused.get(key)?.(rawOf(value));
      const owner = known.find((name) => key.startsWith(`${name}.`));
      const members = known.filter((name) => name.startsWith(`${key}.`));
      if (refusal !== undefined) this.report(value.origin, refusal);
      else if (foreign.ignored.test(key) || foreign.refused.has(key)) this.ignored.push(key);
      else if (owner !== undefined) continue;
      else if (members.length > 0)
        this.report(
          value.origin,
          `${key} must be a block, such as ${key} { ${members[0].slice(key.length + 1)}: ... }.`,
        );
      else {
        const guess = didYouMean(
          key,
          known.flatMap((name) => [name, name.replace(/\.field$/, '')]),
        );
        const fault = `${quote(key)} is not a setting of ${this.#subject}.${guess || ' See docs/reference/settings.md.'}`;
        if (unknownKey === undefined) this.report(value.origin, fault);
        else unknownKey(`${showOrigin(value.origin)}: ${fault}`);
      }
    }
  }

  /** Returns the values of these settings, or `undefined` if any of them is missing or invalid. */
  read<S extends Settings>(declared: S): Values<S> | undefined {
    const before = this.#problems.length;
    const values: Record<string, unknown> = {};
    const keys = Object.keys(declared);
    // convict interprets dotted names and looks inside objects. To prevent that, each setting is named by its index,
    // and its value is wrapped in a list.
    const schema = keys.map((key) => {
      const { default: fallback = null, env } = declared[key];
      const take = (raw: Raw | null): unknown => (values[key] = this.#parse(key, declared[key], raw));
      return { format: 'declared', default: [(env && this.#env[env]) || fallback], take };
    });
    const config = convict<Record<string, unknown>>({ ...schema }, { args: [], env: {} });
    keys.forEach((key, index) => {
      const raw = this.#raw(key, declared);
      if (raw !== undefined) config.set(String(index), [raw]);
    });
    config.validate();
    return this.#problems.length === before ? (values as Values<S>) : undefined;
  }

  #lookUp(key: string): HoconValue | undefined {
    return (
      this.#given.get(key) ?? (key.endsWith('.field') ? this.#given.get(key.slice(0, -'.field'.length)) : undefined)
    );
  }

  /** A setting whose value is a block was flattened like all other keys, so this method rebuilds the block. */
  #raw(key: string, declared: Settings): Raw | undefined {
    const value = this.#lookUp(key);
    if (value !== undefined) return rawOf(value);
    const inner = [...this.#given].filter(([name]) => name.startsWith(`${key}.`) && !(name in declared));
    if (inner.length === 0) return undefined;
    return Object.fromEntries(inner.map(([name, own]) => [name.slice(key.length + 1), rawOf(own)]));
  }

  #parse(key: string, setting: Setting<unknown>, raw: Raw | null): unknown {
    const given = this.#lookUp(key) ?? [...this.#given].find(([name]) => name.startsWith(`${key}.`))?.[1];
    if (raw === null) {
      const name = key.replace(/\.field$/, '');
      if (setting.required)
        this.report(
          this.origin,
          `${this.#subject} has no ${name}. Add it. ${setting.doc.split('. ')[0].replace(/\.?$/, '.')}`,
        );
      return undefined;
    }
    try {
      // A path that comes from an environment variable is not relative to the job's folder.
      return setting.format.parse(raw, given && this.#directory);
    } catch (error) {
      if (!(error instanceof JobError)) throw error;
      const problem = setting.secret ? `must be ${setting.format.label}.` : error.message;
      this.report(given?.origin ?? { file: `$${setting.env}`, line: 0 }, `${key} ${problem}`);
      return undefined;
    }
  }

  #flatten(node: HoconObject, prefix: string): void {
    for (const [name, value] of node.fields) {
      if (value.kind === 'object') this.#flatten(value, `${prefix}${name}.`);
      else if (value.kind !== 'null') this.#given.set(prefix + name, value);
    }
  }
}

function rawOf(value: HoconValue): Raw {
  if (value.kind === 'list') return value.items.map(rawOf);
  if (value.kind === 'object') return Object.fromEntries([...value.fields].map(([name, own]) => [name, rawOf(own)]));
  return value.text;
}
