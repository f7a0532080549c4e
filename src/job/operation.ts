import { JobError, type Values } from '../api/index.ts';
import { quote } from '../text/index.ts';
import { OperationColumn } from '../converters/operation-column.ts';
import type { entrySettings } from '../runtime/settings.ts';

export const OPERATION_KEYS = ['operation.field', 'operation.delete', 'operation.write'] as const;

/** An entry's `operation`, if it has one. `stored` are the columns that its sink takes by name. Throws a `JobError`. */
export function operationOf(
  settings: Values<typeof entrySettings>,
  place: string,
  stored: readonly string[],
  entry: { readonly tasks: number; readonly deletes: boolean },
): OperationColumn | undefined {
  const { 'operation.field': field, 'operation.delete': deletes, 'operation.write': writes } = settings;
  const wrong = (fault: string): JobError => new JobError(`${place}: ${fault}`);
  if ((field ?? deletes ?? writes) === undefined) return undefined;
  if (field === undefined || deletes === undefined) {
    throw wrong('operation needs both field and delete, as in operation { field: op, delete: [D] }.');
  }
  if (entry.deletes) throw wrong('with writeMode delete, every row is a delete. Remove writeMode or operation.');
  if (entry.tasks > 1)
    throw wrong('with several tasks, the operations of different splits have no order. Remove tasks.');
  const isStored = stored.some((name) => name.trim().toLowerCase() === field.trim().toLowerCase());
  const operation = new OperationColumn(field, deletes, writes, isStored);
  if (operation.clash === undefined) return operation;
  throw wrong(`${quote(operation.clash)} is in both operation.write and operation.delete. Remove it from one.`);
}
