// Finds the tables that a query or a view reads. While one of them is being written, the result may be incomplete.
import { FatalError } from '../../src/api/index.ts';
import type { CallContext, Session } from './session.ts';
import type { TableName } from './sql-text.ts';
import { explainStatement } from './sql.ts';

export interface QueryInput {
  readonly table: TableName;
  /** The names of the partitions that are read. If undefined, any partition may be read. */
  readonly partitions?: ReadonlySet<string>;
}

interface HiveDependencies {
  readonly input_tables?: readonly { tablename: string; tabletype: string }[];
  readonly input_partitions?: readonly { partitionName: string }[];
}

/** Returns `undefined` if the server does not list the inputs. Neither `EXPLAIN` statement runs the query. */
export async function inputsOf(
  query: string,
  session: Session,
  callContext: CallContext,
): Promise<QueryInput[] | undefined> {
  const explained = (kind: 'DEPENDENCY' | 'EXTENDED'): Promise<string | undefined> =>
    session.listing(explainStatement(query, kind), callContext).then(
      (rows) => rows.map(([line]) => line).join('\n'),
      (error: unknown) => {
        if (error instanceof FatalError) return undefined;
        throw error;
      },
    );
  const dependencies = await explained('DEPENDENCY');
  return dependencies === undefined ? sparkInputs((await explained('EXTENDED')) ?? '') : hiveInputs(dependencies);
}

function hiveInputs(text: string): QueryInput[] | undefined {
  let dependencies: HiveDependencies | null;
  try {
    dependencies = JSON.parse(text) as HiveDependencies | null;
  } catch {
    return undefined;
  }
  const partitions = dependencies?.input_partitions?.map(({ partitionName }) => partitionName) ?? [];
  return dependencies?.input_tables
    ?.filter(({ tablename, tabletype }) => tabletype !== 'VIRTUAL_VIEW' && !tablename.startsWith('_dummy_database@'))
    .map(({ tablename }) => ({
      table: tablename.split('@'),
      partitions: new Set(
        partitions.filter((name) => name.startsWith(`${tablename}@`)).map((name) => name.slice(tablename.length + 1)),
      ),
    }));
}

function sparkInputs(text: string): QueryInput[] | undefined {
  const plan = /== Analyzed Logical Plan ==(.*?)== Optimized Logical Plan ==/s.exec(text)?.[1];
  if (plan === undefined) return undefined;
  const names = [...plan.matchAll(/^[ :+-]*(?:HiveTableRelation \[?([^\s,]+)|Relation ?([^\s[]*)\[)/gm)].map(
    ([, hive, other]) => (hive ?? other).replaceAll('`', ''),
  );
  // A relation without a name is a path that the query reads directly.
  if (names.includes('')) return undefined;
  return [...new Set(names)].map((name) => ({ table: name.split('.').slice(-2) }));
}
