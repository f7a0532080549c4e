import fs from 'node:fs';
import path from 'node:path';
import { repository } from '../stack/service.ts';

export const textOf = (file: string) => fs.readFileSync(path.join(repository, file), 'utf8');

/** The files under a folder of the repository that have this ending. */
export const filesIn = (folder: string, ending: string) =>
  fs
    .readdirSync(path.join(repository, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(ending))
    .map((name) => path.posix.join(folder, ...name.split(path.sep)));

const cellsOf = (line: string) =>
  line
    .split(/(?<!\\)\|/)
    .slice(1, -1)
    .map((cell) => cell.trim());

/** The rows of the tables in a text, without the first header. */
export const rowsOf = (text: string) => (text.match(/^\|.*/gm) ?? []).slice(2).map(cellsOf);

/** A page's blocks of code, each with the rows of the table that follows it directly. */
export const blocksOf = (page: string) =>
  [...textOf(page).matchAll(/^```(\w+)\n([^]*?)^```\n\n?((?:\|.*\n)*)/gm)].map(([, language, code, table]) => ({
    language,
    code,
    rows: rowsOf(table),
  }));
