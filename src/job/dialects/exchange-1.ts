// Exchange 1.1 and 1.2, whose `csv.fields` names the columns of a file by position.
import { quote } from '../../text/index.ts';
import type { HoconObject, HoconValue } from '../hocon/index.ts';
import {
  at,
  entriesOf,
  isTrue,
  itemsOf,
  list,
  put,
  type TranslationNotes,
  supply,
  take,
  text,
  textOf,
} from './tree.ts';

const ENDS = ['vertex', 'source', 'target'];
const COLUMNS = ['ranking', ...ENDS.flatMap((end) => [end, `${end}.field`])];
const COLUMN_LISTS = ['fields', ...ENDS.map((end) => `${end}.udf.oldColNames`)];

export function fromExchange1(job: HoconObject, notes: TranslationNotes): void {
  for (const entry of entriesOf(job)) {
    const given = take(entry, 'csv.fields');
    if (given === undefined) continue;
    const names = itemsOf(given).map((item) => textOf(item)?.toLowerCase() ?? '');
    const repeated = names.find((name, index) => names.indexOf(name) !== index);
    const fields = at(entry, 'fields');
    if (textOf(at(entry, 'type.source'))?.toLowerCase() !== 'csv' || (given.kind === 'list' && names.length === 0)) {
      notes.ignored.add('csv.fields');
    } else if (names.length === 0 || names.includes('')) {
      notes.refuse(given, 'csv.fields must be a list of names, one for each column of the file.');
    } else if (repeated !== undefined) {
      notes.refuse(given, `csv.fields has ${quote(repeated)} twice. Give each column its own name.`);
    } else if (isTrue(at(entry, 'header'))) {
      notes.refuse(given, "csv.fields cannot rename the columns of a header. Remove it, and use the header's names.");
    } else if (fields === undefined) {
      notes.refuse(given, 'csv.fields needs fields beside it. List the columns to write there.');
    } else {
      supply(entry, 'nebula.fields', fields);
      numberColumns(entry, names);
    }
  }
}

function numberColumns(entry: HoconObject, names: readonly string[]): void {
  const numbered = (column: HoconValue): HoconValue => {
    const index = names.indexOf(textOf(column)?.toLowerCase() ?? '');
    return index < 0 ? column : text(`_c${index}`, column.origin);
  };
  for (const key of [...COLUMNS, ...COLUMN_LISTS]) {
    const value = at(entry, key);
    if (value === undefined || value.kind === 'object') continue;
    put(entry, key, COLUMNS.includes(key) ? numbered(value) : list(itemsOf(value).map(numbered), value.origin));
  }
}
