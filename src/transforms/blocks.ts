// Parses a list of transforms from a job file: [ { type: Cast, spec: "age:int32", predicate { type: ... } } ].
import { type Format, JobError, type Raw, settings as s, type Settings, type Values } from '../api/index.ts';
import { didYouMean } from '../text/index.ts';
import { predicateNamed, transformNamed } from './catalogue.ts';
import type { FieldKind, FieldStep, PredicateKind, RecordKind } from './step.ts';

export const MAX_TRANSFORMS = 100;

export type TransformBlock = Readonly<Record<string, Raw>>;

export interface Condition {
  readonly name: string;
  readonly about: PredicateKind['about'];
  /** Identifies the condition. Two conditions with the same text are true for the same records. */
  readonly text: string;
  holds(record: Parameters<PredicateKind['holds']>[1]): boolean;
}

export interface Transform {
  /** The short name, such as `Cast`. */
  readonly name: string;
  /** The name for messages, such as `Cast$Key "a"`. */
  readonly label: string;
  readonly isKey: boolean;
  readonly condition?: Condition;
  readonly caveat?: string;
  /** A transform has either `step` or `route`. See `FieldKind.create` and `RecordKind.route`. */
  readonly step?: (whole?: string) => FieldStep;
  readonly route?: (topic: string) => string | undefined;
}

/**
 * Receives a key of the block, and the rest of a sentence that starts with that key. The key is empty for a problem
 * with the whole block.
 */
export type ReportProblem = (key: string, problem: string) => void;

const common = {
  type: s.required(s.name, ''),
  alias: s.optional(s.name, ''),
  negate: s.defaulted(s.boolean, 'false', ''),
};

/** Returns `undefined` if the block is invalid, after reporting its problems. */
export function parseBlock(block: TransformBlock, report: ReportProblem): Transform | undefined {
  let isValid = true;
  const attempt = <T>(key: string, work: () => T): T | undefined => {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof JobError)) throw error;
      isValid = false;
      report(key, error.message);
      return undefined;
    }
  };
  const refuse = (problem: string): never => {
    throw new JobError(problem);
  };
  const given = new Map(flattened(block));
  const known: string[] = [];
  const read = <S extends Settings>(declared: S, prefix = ''): Values<S> => {
    const values = Object.entries(declared).map(([name, { format, required, default: fallback }]) => {
      const raw = given.get(prefix + name) ?? fallback;
      known.push(prefix + name);
      const parse = (): unknown => (raw !== undefined ? format.parse(raw) : required && refuse('is missing. Add it.'));
      return [name, attempt(prefix + name, parse)];
    });
    return Object.fromEntries(values) as Values<S>;
  };

  const { type, alias, negate } = read(common);
  const named = type && attempt('type', () => transformNamed(type));
  const keys = [...given.keys()];
  if (given.has('predicate'))
    return attempt('predicate', () => refuse('must be a block, such as { type: RecordIsTombstone }.'));
  const hasPredicate = keys.some((key) => key.startsWith('predicate.'));
  const predicateType = hasPredicate ? read({ type: common.type }, 'predicate.').type : undefined;
  const predicate = predicateType ? attempt('predicate.type', () => predicateNamed(predicateType)) : undefined;
  if (!named || (hasPredicate && !predicate)) return undefined;
  const { kind, isKey } = named;
  const [values, tests] = [read(kind.settings), read(predicate?.settings ?? {}, 'predicate.')];
  for (const key of keys.filter((own) => !known.includes(own))) {
    const owner = key.startsWith('predicate.') ? predicate : kind;
    attempt(key, () =>
      refuse(`is not a setting of ${owner?.name}.${didYouMean(key, known) || ' See docs/reference/transforms.md.'}`),
    );
  }
  if (given.has('negate') && !hasPredicate) attempt('negate', () => refuse('needs a predicate. Add one.'));
  if (!isValid) return undefined;

  const condition: Condition | undefined = predicate && {
    name: predicate.name,
    about: predicate.about,
    text: JSON.stringify([predicate.name, negate, given.get('predicate.pattern'), given.get('predicate.name')]),
    holds: (record) => predicate.holds(tests, record) !== negate,
  };
  const label = `${kind.name}${isKey ? '$Key' : ''}${alias === undefined ? '' : ` ${JSON.stringify(alias)}`}`;
  return attempt('', () => ({
    name: kind.name,
    label,
    isKey,
    condition,
    caveat: kind.caveat?.(values),
    ...workOf(kind, values, isKey),
  }));
}

function workOf(kind: FieldKind | RecordKind, values: Values<Settings>, isKey: boolean): Partial<Transform> {
  if ('route' in kind) return { route: kind.route(values) };
  // This call only validates the settings. The real id column of a key is not known until there is an entry.
  kind.create(values, isKey ? 'id' : undefined);
  return { step: (whole) => kind.create(values, whole) };
}

function flattened(block: TransformBlock, prefix = ''): [string, Raw][] {
  return Object.entries(block).flatMap(([name, raw]): [string, Raw][] =>
    isBlock(raw) ? flattened(raw, `${prefix}${name}.`) : [[prefix + name, raw]],
  );
}

function isBlock(raw: Raw): raw is TransformBlock {
  return typeof raw === 'object' && !Array.isArray(raw);
}

export const transformList: Format<readonly Transform[]> = {
  label: 'list of blocks',
  parse(raw) {
    const blocks = raw as readonly Raw[];
    if (!Array.isArray(raw) || !blocks.every(isBlock) || blocks.length > MAX_TRANSFORMS)
      throw new JobError(
        `must be a list of at most ${MAX_TRANSFORMS} blocks, such as [ { type: Cast, spec: "age:int32" } ].`,
      );
    const problems: string[] = [];
    const transforms = blocks.map((block, index) =>
      parseBlock(block, (key, problem) => problems.push(`item ${index + 1}: ${`${key} ${problem}`.trim()}`)),
    );
    if (problems.length > 0) throw new JobError(problems.join(' And '));
    return transforms as Transform[];
  },
};
