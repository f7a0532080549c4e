import { columnIn, RowBatch, type Schema, textSchema } from '../../api/index.ts';
import type { KafkaRecord, TopicPartition } from '../../kafka/index.ts';
import {
  asTransformError,
  type Chain,
  originOf,
  type RecordFacts,
  type TransformPlanner,
} from '../../transforms/index.ts';
import { factsOf } from '../transformed-reader.ts';
import type { Identity } from './identity.ts';
import { type KeyTransforms, wrongKey } from './keys.ts';
import { loose, type Message, type Row, Stage } from './message.ts';
import { requireAvailable } from './placeholders.ts';

/**
 * Applies an entry's transforms to the records of one partition. They run before the filter and before ids are
 * computed.
 */
export class RecordTransforms {
  readonly #chain: Chain;
  readonly #ids: readonly string[];
  readonly #place: TopicPartition;
  readonly #stages = { values: new Stage(), keys: new Stage() };
  #singleSchema: Schema = [];

  constructor(chain: Chain, { columns }: Identity, place: TopicPartition) {
    this.#chain = chain;
    this.#ids = columns;
    this.#place = place;
  }

  drops(record: KafkaRecord): boolean {
    try {
      return this.#chain.pathOf(factsOf(record, this.#place)).isDropped;
    } catch (error) {
      throw asTransformError(error);
    }
  }

  /** In a change event, both the old row and the new row are transformed. */
  value(message: Message, record: KafkaRecord): Message {
    if (!this.#chain.changesFields) return message;
    const facts = factsOf(record, this.#place);
    const { values } = this.#chain.pathOf(facts);
    const transform = (row: Row, isWritten: boolean): Row =>
      this.#transform(values, this.#stages.values, row, facts, isWritten);
    if (message.kind !== 'row' && message.kind !== 'event') return message;
    const written = message.kind === 'row' ? message.row : message.after;
    const transformed = written && transform(written, true);
    // Check the input columns, because the transforms have turned fields that are nested in a placeholder into NULLs.
    if (written) requireAvailable(written, values.layoutFor({ ...written, record: facts }).sources);
    if (message.kind === 'row') return { kind: 'row', row: transformed as Row };
    return { ...message, before: message.before && transform(message.before, false), after: transformed };
  }

  key(record: KafkaRecord): KeyTransforms | undefined {
    if (!this.#chain.changesFields) return undefined;
    const facts = factsOf(record, this.#place);
    const { keys, keySteps } = this.#chain.pathOf(facts);
    const origins = this.#ids.map((id) => originOf(keySteps, id));
    const changesIds = origins.some(({ isChanged }) => isChanged);
    const origin = origins[0].name ?? this.#ids[0];
    const columns = (row: Row): Row => this.#transform(keys, this.#stages.keys, row, facts, false);
    const single = (cell: string | Buffer): string | Buffer | null => {
      if (!changesIds) return cell;
      if (this.#ids.length > 1)
        throw wrongKey('its key is a joined id, whose parts the transforms would have to convert');
      if (this.#singleSchema.at(0)?.name !== origin) this.#singleSchema = textSchema([origin]);
      const { rows, row } = columns({ rows: RowBatch.of(this.#singleSchema, [[cell]]), row: 0 });
      const column = columnIn(rows.schema, this.#ids[0]);
      return column < 0 ? null : rows.text(row, column);
    };
    return { changesIds, origin, columns, single };
  }

  /**
   * In a row that only identifies what to delete, an error outside the id columns is ignored. The bad value may be the
   * reason why the row is deleted.
   */
  #transform(
    planner: TransformPlanner,
    stage: Stage,
    { rows, row }: Row,
    record: RecordFacts,
    isWritten: boolean,
  ): Row {
    const at = { rows, row, record };
    try {
      const layout = planner.layoutFor(at);
      return stage.add(layout.schema, (builder) => {
        layout.fill(at, builder, ({ name }, error) => {
          if (isWritten || this.#ids.some((id) => loose(id) === loose(name))) throw error;
          return null;
        });
        builder.endRow();
      });
    } catch (error) {
      throw asTransformError(error);
    }
  }
}
