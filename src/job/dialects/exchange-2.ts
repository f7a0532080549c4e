// Exchange 2.0 has today's keys, but gave a Kafka record as the two columns `key` and `value`.
import type { HoconObject } from '../hocon/index.ts';
import { at, entriesOf, itemsOf, type TranslationNotes, textOf } from './tree.ts';

/** JSON may have fields of those names too, so this only warns. If it has not, the check before a run stops the job. */
export function fromExchange2(job: HoconObject, remarks: TranslationNotes): void {
  for (const entry of entriesOf(job)) {
    if (textOf(at(entry, 'type.source'))?.toLowerCase() !== 'kafka') continue;
    const ids = ['vertex', 'source', 'target'].flatMap((end) => at(entry, `${end}.field`) ?? at(entry, end) ?? []);
    const columns = [...ids, ...itemsOf(at(entry, 'fields'))].map(textOf);
    if (ids.length === 0 || !columns.every((column) => column === 'key' || column === 'value')) continue;
    remarks.warn(
      entry,
      "key and value are read as fields within each record, as in Exchange 3, and not as the record's own key and value. " +
        "If this job is from Exchange 2.0 or earlier, name the records' JSON or Avro fields instead.",
    );
  }
}
