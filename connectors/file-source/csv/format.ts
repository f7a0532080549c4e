import { type FileFormat, sameSchemaForSameNames } from '../format.ts';
import { TextWindow } from '../text/window.ts';
import { pickColumns, readColumnNames } from './head.ts';
import { CsvParser } from './parser.ts';
import { dialectOf, type Remark, survey } from './survey.ts';

export const csvFormat: FileFormat = {
  extensions: ['.csv', '.tsv', '.txt'],
  open(settings, log) {
    // Settings that contradict each other are refused before any file is read.
    dialectOf(settings, settings.separator ?? ',');
    const { header, nullValues } = settings;
    const schemaOf = sameSchemaForSameNames();
    const topics = new Set<string>();
    const remark: Remark = (level, topic, message) => {
      if (topics.size < topics.add(topic).size) log[level](message);
    };
    return {
      async *read(file, { columns, from }) {
        const window = new TextWindow(file, settings.encoding, log);
        try {
          await window.begin();
          const { dialect, headerIsData } = await survey(window, settings, columns, remark);
          const names = await readColumnNames(window, dialect, header);
          const separator = dialect.separator.toString();
          const picks = pickColumns(names, columns, window, { ...settings, separator }, headerIsData);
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
