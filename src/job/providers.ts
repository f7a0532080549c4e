// Kafka Connect's config providers: ${env:NAME}, ${file:PATH:KEY} and ${directory:PATH:NAME}. Also ${file:PATH}.
import fs from 'node:fs';
import path from 'node:path';
import { JobError, Problems } from '../api/index.ts';
import type { Access } from './access.ts';
import { type HoconObject, type HoconValue, showOrigin } from './hocon/index.ts';

export const PLACEHOLDER = /\$\{(env|file|directory):([^{}]{1,1024})\}/g;

const MOST_FILE_BYTES = 1024 * 1024;

/** Is called with each placeholder, its value, and the value in the tree that contains the placeholder. */
export type Observer = (placeholder: string, text: string, within: HoconValue) => void;

/** Returns the tree with each placeholder replaced. Throws `Problems` whose messages never show a value. */
export function resolvePlaceholders(
  root: HoconObject,
  access: Access,
  directory: string,
  observe?: Observer,
): HoconObject {
  const problems: Error[] = [];
  const resolve = (value: HoconValue): HoconValue => {
    if (value.kind === 'list') return { ...value, items: value.items.map(resolve) };
    if (value.kind === 'object') {
      return { ...value, fields: new Map([...value.fields].map(([name, own]) => [name, resolve(own)])) };
    }
    const replace = (placeholder: string, provider: string, argument: string): string => {
      try {
        const text = provide(provider, argument, access, directory);
        observe?.(placeholder, text, value);
        return text;
      } catch (error) {
        if (!(error instanceof JobError)) throw error;
        problems.push(new JobError(`${showOrigin(value.origin)}: ${placeholder} ${error.message}`));
        return placeholder;
      }
    };
    return { ...value, text: value.text.replace(PLACEHOLDER, replace) };
  };
  const resolved = resolve(root) as HoconObject;
  if (problems.length > 0) throw new Problems(problems);
  return resolved;
}

function provide(provider: string, argument: string, access: Access, directory: string): string {
  if (provider === 'env') {
    if (Object.hasOwn(access.env, argument)) return access.env[argument] ?? '';
    throw new JobError(
      access.isLimited
        ? "is not set, or not allowed. Set the variable on every worker, and add it to the workers' allow.env."
        : 'is not set. Set the variable.',
    );
  }
  const colon = argument.indexOf(':');
  const [file, key] = colon < 0 ? [argument] : [argument.slice(0, colon), argument.slice(colon + 1)];
  if (key === undefined || provider === 'directory') {
    return read(key === undefined ? file : `${file}/${key}`, access, directory).replace(/\r?\n$/, '');
  }
  const value = properties(read(file, access, directory)).get(key);
  if (value === undefined) throw new JobError('is not in that file. Add a line KEY=VALUE to it.');
  return value;
}

function read(file: string, access: Access, directory: string): string {
  if (!access.allowsFile(file, directory)) {
    throw new JobError("names a file outside the allowed folders. Add its folder to the workers' allow.paths.");
  }
  const whole = path.resolve(directory, file);
  let bytes: Buffer | undefined;
  try {
    const stats = fs.statSync(whole);
    if (stats.isFile() && stats.size <= MOST_FILE_BYTES) bytes = fs.readFileSync(whole);
  } catch (error) {
    throw new JobError(
      `cannot be read (${(error as NodeJS.ErrnoException).code}). Check the path and its permissions.`,
    );
  }
  if (bytes === undefined) throw new JobError('names no file of at most 1 MiB. Check the path.');
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // Reported below.
  }
  throw new JobError('names a file that is not UTF-8 text. Save it as UTF-8.');
}

const ESCAPES: Readonly<Record<string, string>> = { t: '\t', n: '\n', r: '\r', f: '\f' };

/** Java's properties format. */
function properties(text: string): Map<string, string> {
  const unescape = (part: string): string =>
    part.replace(/\\(?:u([\da-fA-F]{4})|(.))/gs, (_, code?: string, character: string = '') =>
      code === undefined ? (ESCAPES[character] ?? character) : String.fromCharCode(parseInt(code, 16)),
    );
  const found = new Map<string, string>();
  let open: string | undefined;
  for (const written of [...text.split(/\r\n?|\n/), '']) {
    const line = written.replace(/^[ \t\f]+/, '');
    if (open === undefined && /^([#!]|$)/.test(line)) continue;
    if (line.replaceAll('\\\\', '').endsWith('\\')) {
      open = (open ?? '') + line.slice(0, -1);
      continue;
    }
    const whole = (open ?? '') + line;
    const [head, key] = /^((?:\\.|[^\\=: \t\f]){0,1024})[ \t\f]*[=:]?[ \t\f]*/s.exec(whole) as string[];
    found.set(unescape(key), unescape(whole.slice(head.length)));
    open = undefined;
  }
  return found;
}
