// Exchange's `-v -p name=path,name=path`: each entry's `path` is a name to look up.
import { JobError } from '../../api/index.ts';
import { listed, quote } from '../../text/index.ts';
import type { HoconObject } from '../hocon/index.ts';
import { at, entriesOf, put, type TranslationNotes, text, textOf } from './tree.ts';

/** A comma ends a path only before `name=`, and never within the braces of a glob. */
const BETWEEN_PAIRS = /,(?=[^,=/{}]+=)(?![^{]*\})/;

export function lookUpPaths(job: HoconObject, pairs: string, notes: TranslationNotes): void {
  const paths = new Map<string, string>();
  for (const pair of pairs.replace(/,$/, '').split(BETWEEN_PAIRS)) {
    const [, name, path] = /^\s*([^=]+)=(.+)$/s.exec(pair) ?? [];
    if (path === undefined) throw new JobError('-p must be of the form name=path,name=path.');
    if (paths.has(name)) throw new JobError(`-p has ${quote(name)} twice. Give each name one path.`);
    paths.set(name, path);
  }
  for (const entry of entriesOf(job)) {
    const given = at(entry, 'path');
    const name = textOf(given);
    if (given === undefined || name === undefined) continue;
    const path = paths.get(name);
    if (path !== undefined) put(entry, 'path', text(path, given.origin));
    else if (given.origin.line > 0) {
      notes.refuse(
        given,
        `with -v, path ${quote(name)} is a name, but -p has only ${listed([...paths.keys()])}. Add it to -p.`,
      );
    }
  }
}
