// Change events that Debezium's ExtractNewRecordState has flattened into rows, and marked with a field.
import { columnIn, perSchema } from '../../api/index.ts';
import { copyCell, type Message, Stage } from './message.ts';

export const DELETED = '__deleted';
/** What `add.fields=op` adds. */
const OPERATION = '__op';
export const MARKS = [DELETED, OPERATION];

/** Turns such rows back into change events. */
export class Flattened {
  readonly #stage = new Stage();
  readonly #columnsOf = perSchema((schema) => MARKS.map((name) => columnIn(schema, name)));

  /** Any other message is given back as it is. */
  asEvent(message: Message): Message {
    if (message.kind !== 'row') return message;
    const { rows, row, absent } = message.row;
    const [deleted, operation] = this.#columnsOf(rows.schema);
    const flag = deleted < 0 ? null : rows.text(row, deleted);
    if (flag !== 'true' && flag !== 'false') return message;
    // Such a row has always been read without a look for undeclared encodings, so it counts as typed.
    const event = { kind: 'event', isFlattened: true, typed: true, connector: () => undefined } as const;
    if (flag === 'false') {
      const op = operation < 0 ? null : rows.text(row, operation);
      return { ...event, op: op === 'c' || op === 'r' ? op : 'u', before: undefined, after: message.row };
    }
    // The row as it was, when it was not yet deleted. A filter may look at the mark.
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
