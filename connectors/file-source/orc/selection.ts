import { findColumn, JobError, missingColumn } from '../../../src/api/index.ts';
import { count, didYouMean, quote } from '../../../src/text/index.ts';
import { UnsupportedFileError } from '../errors.ts';
import { type InputFile, MAX_COLUMNS } from '../format.ts';
import type { Tail } from './tail.ts';
import type { OrcType } from './types.ts';

const ACID_COLUMNS = 'operation,originaltransaction,bucket,rowid,currenttransaction,row';
const ACID_FOLDER = /(?:^|\/)(base_\d+|(?:delete_)?delta_\d+_\d+(?:_\d+)?)(?:_v\d+)?\//;

export interface Selected {
  readonly name: string;
  /** The types from the root through structs to the column. Undefined for an optional column that the file lacks. */
  readonly path: readonly OrcType[] | undefined;
}

/**
 * Rejects a file in a folder of an ACID table. Full ACID tables use ORC, so this check is stricter than the one in
 * table-layouts.ts: the folder's name may have any number of digits.
 */
export function refuseAcidFolder({ name }: InputFile): void {
  const folder = ACID_FOLDER.exec(name)?.[1];
  if (folder !== undefined) throw acidTable(name, `it lies in the folder ${folder}`);
}

function acidTable(name: string, sign: string): JobError {
  return new JobError(
    `${name} belongs to a transactional (ACID) Hive table: ${sign}. Such files hold changes, with deleted and ` +
      'uncommitted rows among them. Read the table through Hive or Spark Thrift Server, with type.source: hive.',
  );
}

/** Finds the requested columns in a file. By default, it selects all top-level columns. */
export function select(
  place: string,
  { root, encrypted }: Tail,
  wanted: readonly string[] | undefined,
  optional: readonly string[],
): Selected[] {
  if (root.names.join().toLowerCase() === ACID_COLUMNS) {
    throw acidTable(place, 'its columns are operation, originalTransaction, bucket, rowId and so on');
  }
  // The rows of a file need not be structs.
  const isStruct = root.kind === 'struct';
  const top = isStruct ? root : { names: ['value'], children: [root] };
  const above = isStruct ? [root] : [];
  if (wanted === undefined && top.names.length > MAX_COLUMNS) {
    throw new UnsupportedFileError(`it has more than ${count(MAX_COLUMNS, 'column')}. Name the wanted ones in fields.`);
  }
  return (wanted ?? top.names).map((name, index) => {
    const below = wanted === undefined ? [top.children[index]] : pathTo(top, name, place);
    if (below === undefined) {
      if (optional.includes(name)) return { name, path: undefined };
      throw missingColumn(top.names, name, place, remedyFor(name, top));
    }
    const path = [...above, ...below];
    const { id, lastId } = path[path.length - 1];
    if (encrypted.some((secret) => (secret >= id && secret <= lastId) || path.some((type) => type.id === secret))) {
      throw new JobError(
        `${place}: the column ${quote(name)} is encrypted, and without its key only masked values can be read. ` +
          'Leave it out, or read the table through Hive, with type.source: hive.',
      );
    }
    return { name, path };
  });
}

type Fields = Pick<OrcType, 'names' | 'children'>;

/** Resolves a name that may be dotted. A field whose own name contains the dot wins over a field of a struct. */
function pathTo({ names, children }: Fields, name: string, place: string): OrcType[] | undefined {
  const whole = findColumn(names, name, place);
  if (whole >= 0) return [children[whole]];
  for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) {
    const index = findColumn(names, name.slice(0, dot), place);
    const rest = index < 0 ? undefined : pathTo(children[index], name.slice(dot + 1), place);
    if (rest !== undefined) return [children[index], ...rest];
  }
  return undefined;
}

function remedyFor(name: string, top: Fields): string {
  if (top.names.length > 0 && top.names.every((own) => /^_col\d+$/.test(own))) {
    return (
      "Older versions of Hive keep the names in the metastore alone. Use _col0 for the table's first column, " +
      '_col1 for its second and so on, or read the table with type.source: hive.'
    );
  }
  const dotted = top.names.flatMap((own, i) => [own, ...top.children[i].names.map((inner) => `${own}.${inner}`)]);
  const guess = didYouMean(name, dotted).trim() || 'Correct the name in the job.';
  return `${guess} If files may lack it, add ${quote(name)} to optionalFields.`;
}
