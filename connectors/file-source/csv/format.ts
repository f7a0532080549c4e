import { findColumn } from '../../../src/api/index.ts';
import { type FileFormat, type FormatReader, sameSchemaForSameNames } from '../format.ts';
import { fileWarningsTo } from '../text/warnings.ts';
import { warningOfTotals } from '../text/totals.ts';
import { TextWindow } from '../text/window.ts';
import { pickColumns, readColumnNames } from './head.ts';
import { distinctNames, locateColumn } from './header.ts';
import { CsvParser } from './parser.ts';
import { dialectOf, detectDialect } from './survey.ts';

export const csvFormat: FileFormat = {
  extensions: ['.csv', '.tsv', '.txt'],
  open(settings, log, needs = []): FormatReader {
    // Reject settings that contradict each other before any file is read.
    dialectOf(settings, settings.separator ?? ',');
    const schemaOf = sameSchemaForSameNames();
    const report = fileWarningsTo(log);
    return {
      async *read(file, { columns, from }) {
        const window = new TextWindow(file, settings.encoding, log, report);
        try {
          await window.begin();
          const { dialect, headerIsData, paddedWidth = Infinity } = await detectDialect(window, settings, columns);
          const names = (await readColumnNames(window, dialect, settings.header))
            .slice(0, paddedWidth)
            .map((name) => (settings.unescapeFormulas ? name.replace(/^'/, '') : name));
          const separator = dialect.separator.toString();
          const picks = pickColumns(names, columns, window, { ...settings, separator }, headerIsData);
          const aliases = columns === undefined ? aliasesAmong(needs, names, file.name) : new Map<string, number>();
          const layout = {
            dialect,
            header: settings.header ? names : undefined,
            width: names.length,
            isPadded: paddedWidth < Infinity,
            schema: schemaOf(columns ?? [...distinctNames(names), ...aliases.keys()]),
            picks: [...picks, ...aliases.values()],
            nullValues: settings.nullValues,
            unescapesFormulas: settings.unescapeFormulas,
          };
          const parser = new CsvParser(layout, log);
          if (from !== undefined) await window.seek(from);
          const batches = window.batches(() => parser.take(window));
          yield* warningOfTotals(batches, file.name, log);
        } finally {
          await window.close();
        }
      },
    };
  },
};

/** Finds the columns that an entry names by position or by Spark's name, and maps each to its index in the file. */
function aliasesAmong(needs: readonly string[], names: readonly string[], place: string): Map<string, number> {
  const others = needs.filter((name) => findColumn(distinctNames(names), name, place) < 0);
  return new Map(others.map((name) => [name, locateColumn(names, name, place)] as const).filter(([, at]) => at >= 0));
}
