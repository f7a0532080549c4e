// Change events that Debezium's ExtractNewRecordState has flattened into rows, and marked with a field.
import { columnIn, perSchema } from '../../api/index.ts';
import { copyCell, type Message, Stage } from './message.ts';

export const DELETED = '__deleted';
/** The field that Debezium's setting `add.fields=op` adds. */
const OPERATION = '__op';
export const MARKS = [DELETED, OPERATION];

/** Turns flattened rows back into change events. */
export class Flattened {
  readonly #stage = new Stage();
  readonly #columnsOf = perSchema((schema) => MARKS.map((name) => columnIn(schema, name)));

  /** Returns the message unchanged if it is not a flattened change event. */
  asEvent(message: Message): Message {
    if (message.kind !== 'row') return message;
    const { rows, row, absent } = message.row;
    const [deleted, operation] = this.#columnsOf(rows.schema);
    const flag = deleted < 0 ? null : rows.text(row, deleted);
    if (flag !== 'true' && flag !== 'false') return message;
    // Flattened rows are not checked for undeclared encodings, so the event counts as typed.
    const event = { kind: 'event', isFlattened: true, typed: true, connector: () => undefined } as const;
    if (flag === 'false') {
      const op = operation < 0 ? null : rows.text(row, operation);
      return { ...event, op: op === 'c' || op === 'r' ? op : 'u', before: undefined, after: message.row };
    }
    // Rebuild the row as it was before the delete, with `__deleted` set to false, because a filter may test that field.
    const before = this.#stage.add(rows.schema, (builder) => {
      for (const column of rows.schema.keys()) {
        if (column === deleted) builder.add('false');
        else copyCell(message.row, column, builder);
      }
      builder.endRow();
    });
    return { ...event, op: 'd', before: { ...before, absent }, after: undefined };
  }
}
