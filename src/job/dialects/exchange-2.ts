// Exchange 2.0 has the current keys, but it presented a Kafka record as the two columns `key` and `value`.
import type { HoconObject } from '../hocon/index.ts';
import { at, entriesOf, itemsOf, type TranslationNotes, textOf } from './tree.ts';

/**
 * This only warns, because the JSON may really have fields with those names. If it does not, the check before a run
 * stops the job.
 */
export function fromExchange2(job: HoconObject, notes: TranslationNotes): void {
  for (const entry of entriesOf(job)) {
    if (textOf(at(entry, 'type.source'))?.toLowerCase() !== 'kafka') continue;
    const ids = ['vertex', 'source', 'target'].flatMap((end) => at(entry, `${end}.field`) ?? at(entry, end) ?? []);
    const columns = [...ids, ...itemsOf(at(entry, 'fields'))].map(textOf);
    if (ids.length === 0 || !columns.every((column) => column === 'key' || column === 'value')) continue;
    notes.warn(
      entry,
      "key and value are read as fields within each record, as in Exchange 3, and not as the record's own key and value. " +
        "If this job is from Exchange 2.0 or earlier, name the records' JSON or Avro fields instead.",
    );
  }
}
