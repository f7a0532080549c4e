import { JobError, quote } from '../../../src/api/index.ts';
import { type FileFormat, sameSchemaForSameNames } from '../format.ts';
import type { EntrySettings } from '../settings.ts';
import { TextWindow } from '../text/window.ts';
import { pickColumns, readColumnNames } from './head.ts';
import { CsvParser } from './parser.ts';
import { type Dialect, NO_BYTE } from './scanner.ts';

export const csvFormat: FileFormat = {
  extensions: ['.csv', '.tsv', '.txt'],
  open(settings, log) {
    const dialect = dialectOf(settings);
    const { header, nullValues } = settings;
    const schemaOf = sameSchemaForSameNames();
    return {
      async *read(file, { columns, from }) {
        const window = new TextWindow(file);
        try {
          await window.begin();
          const names = await readColumnNames(window, dialect, header);
          const picks = pickColumns(names, columns, window, settings);
          const schema = schemaOf(columns ?? names);
          const parser = new CsvParser({ dialect, header, width: names.length, schema, picks, nullValues }, log);
          if (from !== undefined) await window.seek(from);
          yield* window.batches(() => parser.take(window));
        } finally {
          await window.close();
        }
      },
    };
  },
};

function dialectOf({ separator, quote: mark, escape, maxRowBytes }: EntrySettings): Dialect {
  if (mark !== '' && separator.includes(mark)) {
    throw new JobError(`separator ${quote(separator)} holds the quote character. Change separator or quote.`);
  }
  if (mark === '' && escape !== undefined) {
    throw new JobError('escape works inside quotes, but quote is empty. Remove one of the two settings.');
  }
  return {
    separator: Buffer.from(separator),
    quote: mark === '' ? NO_BYTE : mark.charCodeAt(0),
    escape: escape === undefined || escape === mark ? NO_BYTE : escape.charCodeAt(0),
    triesBackslash: escape === undefined && mark !== '' && mark !== '\\',
    maxRowBytes,
  };
}
