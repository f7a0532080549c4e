import {
  type ColumnType,
  columnField,
  type Definition,
  type EntrySample,
  type Field,
  fieldReader,
  JobError,
  keyPartReader,
  BadRecordError,
  type RowBatch,
} from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { isPlainInteger } from '../../../src/text/index.ts';
import { describeSpace, queryAfterPropagation } from './catalog.ts';
import type { Graph } from './graph.ts';
import { type GraphField, type GraphMapping, isExcluded, mapEntry } from './mapping.ts';
import type { GraphEntrySettings } from './settings.ts';
import { type ColumnHints, inferPropertyType, quoteName } from './values/index.ts';

type Sample = EntrySample<GraphEntrySettings> & { mapping: GraphMapping };

/** The id length of a space cannot be changed later, and only a sample of the rows was seen, so leave spare room. */
const SHORTEST_VID = 32;

/** Builds the DDL for a job's space, tags and edges, with types that accept every row of the samples. */
export function defineGraph(graph: Graph, entries: readonly EntrySample<GraphEntrySettings>[]): Definition {
  const samples = entries.map((sample) => ({ ...sample, mapping: mapEntry(sample.entry) }));
  const space = quoteName(graph.config['nebula.space']);
  const createSpace = `CREATE SPACE IF NOT EXISTS ${space}(vid_type = ${vidType(samples)})`;
  const targets = new Map<string, Sample[]>();
  for (const sample of samples) {
    const target = `${sample.mapping.kind.toUpperCase()} IF NOT EXISTS ${quoteName(sample.entry.name)}`;
    targets.set(target, [...(targets.get(target) ?? []), sample]);
  }
  const creations = [...targets].map(([target, own]) => `CREATE ${target}(${propertyList(own)})`);
  return {
    statements: [createSpace, `USE ${space}`, ...creations],
    async apply(signal) {
      // Only root may run CREATE SPACE, even if the space exists, so check for the space first.
      const vid = await describeSpace(graph, signal).catch(async (error: unknown) => {
        if (!(error instanceof JobError)) throw error;
        await graph.query(createSpace, signal, { inSpace: false });
        return describeSpace(graph, signal);
      });
      // The partitions of a new space may not have elected their leaders yet.
      const withRetries = (ngql: string): Promise<unknown> =>
        graph.retrier.retry(() => queryAfterPropagation(graph, ngql, signal), signal);
      for (const creation of creations) await withRetries(creation);
      const id = vid.kind === 'int64' ? '0' : '"0"';
      for (const { entry, mapping } of samples) {
        const key = mapping.kind === 'tag' ? `${id} YIELD id(vertex)` : `${id}->${id} YIELD src(edge)`;
        await withRetries(`FETCH PROP ON ${quoteName(entry.name)} ${key} AS id`);
      }
    },
  };
}

function vidType(samples: readonly Sample[]): string {
  const out = new ByteWriter();
  let longest = 0;
  let texts = 0;
  let total = 0;
  for (const { mapping, batches, quoted = [] } of samples) {
    if (mapping.key.some(({ as }) => as === 'hash')) return 'INT64';
    if (mapping.key.some((part) => part.as === 'digest' || (part.as === 'id' && isQuoted(part, quoted)))) texts++;
    for (const part of mapping.key.filter(({ as }) => as === 'id')) {
      for (const rows of batches) {
        const read = keyPartReader(part, rows.schema);
        for (let row = 0; row < rows.length; row++) {
          out.length = 0;
          try {
            read(rows, row, out);
          } catch (error) {
            if (error instanceof BadRecordError) continue;
            throw error;
          }
          total++;
          longest = Math.max(longest, out.length);
          if (!isPlainInteger(out.buffer, 0, out.length) && !isLongInteger(out.view().toString())) texts++;
        }
      }
    }
  }
  if (total > 0 && texts === 0) return 'INT64';
  return `FIXED_STRING(${Math.max(SHORTEST_VID, 2 ** Math.ceil(Math.log2(longest * 1.5)))})`;
}

function isQuoted({ columns }: Field, quoted: readonly string[]): boolean {
  return columns.length === 1 && quoted.some((name) => name.trim().toLowerCase() === columns[0].trim().toLowerCase());
}

function isLongInteger(text: string): boolean {
  return /^-?[1-9]\d{18}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text);
}

function propertyList(samples: readonly Sample[]): string {
  const properties = new Map<string, { types: ColumnType[]; values: string[][]; hints: ColumnHints }>();
  for (const sample of samples) {
    const { batches, entry, quoted = [] } = sample;
    const { decimal, nullValues, defaults } = entry.settings;
    for (const field of fieldsOf(sample)) {
      const seen = properties.get(field.property) ?? {
        types: [],
        values: [],
        hints: { name: field.property, decimal, nullValues },
      };
      if (isQuoted(field, quoted)) seen.hints = { ...seen.hints, isQuoted: true };
      const fallback = defaults?.get(field.property)?.value;
      if (fallback !== undefined) seen.values.push([fallback]);
      properties.set(field.property, seen);
      for (const rows of batches) {
        const column = rows.schema.find(({ name }) => field.columns.length === 1 && name === field.columns[0]);
        seen.types.push(column?.type ?? { kind: 'text' });
        seen.values.push(valuesOf(field, rows));
      }
    }
  }
  return [...properties]
    .map(([name, { types, values, hints }]) => {
      const agree = types.length > 0 && types.every((type) => JSON.stringify(type) === JSON.stringify(types[0]));
      return `${quoteName(name)} ${inferPropertyType(agree ? types[0] : { kind: 'text' }, values.flat(), hints)}`;
    })
    .join(', ');
}

function fieldsOf({ entry, mapping, batches }: Sample): readonly GraphField[] {
  if (mapping.fields !== 'all') return mapping.fields;
  const keyColumns = mapping.key.flatMap(({ columns }) => columns);
  return [...new Set(batches.flatMap(({ schema }) => schema.map(({ name }) => name)))]
    .filter((name) => !keyColumns.includes(name) && !isExcluded(entry, name))
    .map((name) => ({ ...columnField(name), property: name }));
}

function valuesOf(field: Field, rows: RowBatch): string[] {
  const read = fieldReader(field, rows.schema);
  const out = new ByteWriter();
  const values: string[] = [];
  for (let row = 0; row < rows.length; row++) {
    out.length = 0;
    if (read(rows, row, out)) values.push(out.view().toString());
  }
  return values;
}
