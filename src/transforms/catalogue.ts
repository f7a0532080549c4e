import { JobError, type Settings } from '../api/index.ts';
import { didYouMean, listed, quote } from '../text/index.ts';
import { castKind } from './cast.ts';
import { debeziumKinds } from './debezium.ts';
import { insertField } from './insert-field.ts';
import { maskField } from './mask-field.ts';
import { extractField, flatten } from './nesting.ts';
import { replaceField } from './replace-field.ts';
import type { FieldKind, Kind, PredicateKind, RecordKind } from './step.ts';
import { timestampConverter } from './timestamp-converter.ts';
import { filter, hasHeaderKey, recordIsTombstone, regexRouter, topicNameMatches } from './topics.ts';

const PACKAGE = 'org.apache.kafka.connect.transforms.';
const FIELD_KINDS: readonly FieldKind[] = [
  replaceField,
  castKind,
  insertField,
  extractField,
  flatten,
  maskField,
  timestampConverter,
];
const RECORD_KINDS: readonly RecordKind[] = [regexRouter, filter, ...debeziumKinds];
const PREDICATES: readonly PredicateKind[] = [topicNameMatches, hasHeaderKey, recordIsTombstone];

/** A transform or predicate, as Connect's `/connector-plugins` lists it. */
export interface Plugin {
  readonly class: string;
  readonly type: 'transformation' | 'predicate';
  readonly doc: string;
  readonly settings: Settings;
}

function plugin(
  { name, packageName = PACKAGE, doc, settings }: Kind,
  suffix = '',
  type: Plugin['type'] = 'transformation',
): Plugin {
  return { class: `${packageName}${type === 'predicate' ? 'predicates.' : ''}${name}${suffix}`, type, doc, settings };
}

export const transformCatalogue: readonly Plugin[] = [
  ...FIELD_KINDS.flatMap((kind) => [plugin(kind, '$Key'), plugin(kind, '$Value')]),
  ...RECORD_KINDS.map((kind) => plugin(kind)),
  ...PREDICATES.map((kind) => plugin(kind, '', 'predicate')),
];

/**
 * Finds a transform by Connect's full class name or by a short name: `Cast$Key`, or `Cast` for `Cast$Value`. The
 * message of an error is written to follow the setting's name.
 */
export function transformNamed(type: string): { kind: FieldKind | RecordKind; isKey: boolean } {
  const own = debeziumKinds.find(({ packageName, name }) => type.trim() === `${packageName}${name}`);
  const [, name, side] = /^(.*?)(?:\$(Key|Value))?$/s.exec(own?.name ?? type.trim().replace(PACKAGE, '')) as string[];
  const kinds = side === undefined ? [...FIELD_KINDS, ...RECORD_KINDS] : FIELD_KINDS;
  return { kind: kindNamed(name, kinds), isKey: side === 'Key' };
}

export function predicateNamed(type: string): PredicateKind {
  return kindNamed(type.trim().replace(`${PACKAGE}predicates.`, ''), PREDICATES);
}

function kindNamed<K extends Kind>(name: string, kinds: readonly K[]): K {
  const kind = kinds.find((own) => own.name === name);
  if (kind !== undefined) return kind;
  const names = kinds.map((own) => own.name);
  throw new JobError(`must be one of ${listed(names)}, not ${quote(name)}.${didYouMean(name, names)}`);
}
