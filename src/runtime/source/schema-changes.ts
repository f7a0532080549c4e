import { incompatibleColumns, type RowSchema } from '../../formats/avro/schema.ts';
import { RecordAccumulator, send } from '../../kafka/index.ts';
import { listed, quote } from '../../text/index.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';

/** A larger schema, of several thousand columns, is not stored. It might not fit into the checkpoint topic. */
const MAX_STORED_BYTES = 256 * 1024;

/**
 * Says when an entry publishes a schema that consumers of its previous schema cannot read. Our own sink reads each
 * record with the schema that it was written with, so this concerns only other consumers of the entry's topic.
 */
export class SchemaChanges {
  readonly #services: JobServices;
  readonly #entry: PublishedEntry;
  #previous: RowSchema | undefined;
  #reported = false;

  constructor(services: JobServices, entry: PublishedEntry) {
    this.#services = services;
    this.#entry = entry;
  }

  /** Compares the schema with the previous one, and stores it for the next run to compare with. */
  async record(next: RowSchema, signal: AbortSignal): Promise<void> {
    const { checkpoints, cluster, log } = this.#services;
    const { topic } = this.#entry.input;
    const previous = this.#previous ?? checkpoints.schema(topic);
    const text = JSON.stringify(next);
    this.#previous = next;
    if (text === JSON.stringify(previous)) return;
    const columns = previous === undefined || this.#reported ? [] : incompatibleColumns(previous, next);
    if (columns.length > 0) {
      this.#reported = true;
      log.info(
        `${this.#entry.id}: the type of ${listed(columns.map(quote))} has changed. The sink is not affected, but any other ` +
          `consumer of topic ${topic} cannot read the new records with the previous Avro schema. Give it the new one.`,
      );
    }
    const stored = Buffer.byteLength(text) <= MAX_STORED_BYTES ? next : undefined;
    await send(cluster, checkpoints.putSchema(new RecordAccumulator(), topic, stored), signal);
  }
}
