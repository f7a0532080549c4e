import { quote } from '../../text/wording.ts';
import { MAX_INCLUDE_DEPTH, MAX_INCLUDES, MAX_TEXT_BYTES, tooLong } from './limits.ts';
import type { Scanner } from './scanner.ts';
import { errorAt, type Origin } from './values.ts';

export interface Document {
  readonly file: string;
  readonly text: string;
}

export type ReadInclude = (path: string, from: string) => Document | undefined;

export interface Include {
  readonly origin: Origin;
  readonly path: string;
  readonly required: boolean;
}

/** Reads what follows the keyword `include`. */
export function scanInclude(scanner: Scanner): Include {
  const origin = scanner.origin;
  const takes = (text: string): boolean => {
    scanner.gap();
    return scanner.take(text);
  };
  const required = takes('required(');
  for (const kind of ['url', 'classpath']) {
    if (takes(`${kind}(`)) throw errorAt(origin, `include ${kind}(…) is not supported. Include a local file instead.`);
  }
  const closers = Number(required) + Number(takes('file('));
  scanner.gap();
  const path = scanner.sees('"') ? scanner.quoted() : undefined;
  if (path === undefined || !Array.from({ length: closers }).every(() => takes(')'))) {
    throw errorAt(
      origin,
      'include must be followed by "name", file("name") or required("name"). If it is a key, put it in double quotes.',
    );
  }
  if (/^[a-z][a-z\d+.-]+:\/\//i.test(path)) {
    throw errorAt(origin, 'including a URL is not supported. Include a local file instead.');
  }
  if (path.endsWith('.properties')) {
    throw errorAt(origin, 'including a .properties file is not supported. Write its settings in a .conf file.');
  }
  return { origin, path, required };
}

/** Finds included files, and enforces the limits on their depth, number and total size for one job. */
export class Includes {
  readonly #read: ReadInclude | undefined;
  readonly #open: string[] = [];
  #bytes = 0;
  #count = 0;

  constructor(read: ReadInclude | undefined) {
    this.#read = read;
  }

  /** Returns the files that an include refers to, in the order in which they are merged. */
  find({ origin, path, required }: Include): Document[] {
    const read = this.#read;
    if (read === undefined) throw errorAt(origin, 'files cannot be included here. Write their settings in place.');
    if (++this.#count > MAX_INCLUDES) {
      throw errorAt(origin, `the job has more than ${MAX_INCLUDES} includes. Put the settings in fewer files.`);
    }
    const exact = read(path, origin.file);
    const extensions = /\.(conf|json)$/.test(path) ? [] : ['.json', '.conf'];
    const found = exact ? [exact] : extensions.flatMap((extension) => read(path + extension, origin.file) ?? []);
    if (required && found.length === 0) {
      throw errorAt(origin, `the required file ${quote(path)} does not exist. Create it, or correct the path.`);
    }
    return found;
  }

  /** Runs `parse` while the document is marked as open. `origin` is the location of the include. */
  enter<T>({ file, text }: Document, origin: Origin, parse: () => T): T {
    if (this.#open.includes(file)) {
      throw errorAt(origin, `this include makes ${file} include itself. Remove one include from the cycle.`);
    }
    if (this.#open.length > MAX_INCLUDE_DEPTH) {
      throw errorAt(origin, `includes are nested more than ${MAX_INCLUDE_DEPTH} deep. Include the files directly.`);
    }
    this.#bytes += Buffer.byteLength(text);
    if (this.#bytes > MAX_TEXT_BYTES) throw tooLong(origin);
    this.#open.push(file);
    const result = parse();
    this.#open.pop();
    return result;
  }
}
