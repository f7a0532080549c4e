import { createHash } from 'node:crypto';
import {
  BadRecordError,
  type Source,
  type SourceBatch,
  type SourceConnector,
  type UnreadableRow,
} from '../api/index.ts';
import { rowAsJson } from '../formats/row-json.ts';
import type { Path } from './chain.ts';
import { originOf } from './lineage.ts';

export interface SourceTransforms {
  readonly path: Path;
  /** The columns to request from the source, or `undefined` for every column. */
  readonly columns: readonly string[] | undefined;
  readonly optional: readonly string[];
  /** Whether some field is masked. */
  readonly masks: boolean;
}

/** Wraps a source connector for one entry, so that the rows that it reads are transformed. */
export function transformedSource(connector: SourceConnector, transforms: SourceTransforms): SourceConnector {
  const { path, columns } = transforms;
  /**
   * A source may skip rows by a column only if the transforms leave the name and the value of that column unchanged.
   */
  const ifUntouched = <T extends { column: string }>(hint: T | undefined): T | undefined => {
    const origin = hint && originOf(path.valueSteps, hint.column);
    return origin?.name === hint?.column && !origin?.isChanged && !path.valueSteps.some((step) => 'discover' in step)
      ? hint
      : undefined;
  };
  return {
    ...connector,
    open(config, context): Source {
      const selection = config.selection && {
        ...config.selection,
        typePartition: ifUntouched(config.selection.typePartition),
      };
      const source = connector.open({ ...config, selection }, context);
      return {
        splits: (signal) => source.splits(signal),
        state: source.state?.bind(source),
        compare: source.compare?.bind(source),
        close: () => source.close(),
        async *read(split, request, signal) {
          for await (const batch of source.read(
            split,
            { ...request, columns, since: ifUntouched(request.since) },
            signal,
          )) {
            if (batch.rows.length > 0) path.values.requireColumns(batch.rows.schema, split.name, transforms.optional);
            yield transformed(batch, transforms);
          }
        },
      };
    },
  };
}

function transformed(batch: SourceBatch, { path, masks }: SourceTransforms): SourceBatch {
  const unreadable = batch.unreadable.map((row) => (masks ? withheld(row) : row));
  const { rows, failures } = path.values.transform(batch.rows);
  // Rows that a Filter drops are counted later as filtered, even if a transform failed on them.
  if (failures.size === 0 || path.isDropped) return { ...batch, rows, unreadable };
  for (const [row, error] of failures) {
    // Report the row as far as it could be transformed, so that its masks are applied.
    unreadable.push({ line: batch.lines[row], raw: rowAsJson(rows, row), error });
  }
  const kept = Array.from({ length: rows.length }, (_, row) => row).filter((row) => !failures.has(row));
  return { ...batch, rows: rows.pick(kept), lines: kept.map((row) => batch.lines[row]), unreadable };
}

/**
 * Replaces the content of an unreadable row, because a masked field could be anywhere in it. The replacement has a
 * digest, because mirror mode must still distinguish one unreadable row from another.
 */
function withheld({ line, raw, error: { reason } }: UnreadableRow): UnreadableRow {
  const message = `it cannot be read (${reason}), and is not shown since the entry masks fields. Look at that line of the source.`;
  const digest = createHash('sha256').update(raw).digest('base64url').slice(0, 11);
  return { line, raw: Buffer.from(`withheld ${digest}`), error: new BadRecordError(reason, message) };
}
