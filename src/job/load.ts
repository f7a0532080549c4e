import fs from 'node:fs';
import path from 'node:path';
import { JobError, messageOf, Problems } from '../api/index.ts';
import { Access } from './access.ts';
import { compileJob, type Compiled, type Connectors } from './compile.ts';
import type { JobText } from './connect/submit.ts';
import { lookUpPaths, parseAnyDialect, refuseUnsupported, TranslationNotes } from './dialects/index.ts';
import { decodeJobText, type HoconObject } from './hocon/index.ts';
import { resolvePlaceholders } from './providers.ts';

const MAX_JOB_BYTES = 8 * 1024 * 1024;

export interface LoadOptions {
  /** The arguments of `--set`. */
  readonly overrides: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  /** Exchange's `-p name=path,name=path`. With it, each entry's `path` is one of these names. */
  readonly paths?: string;
}

/** Reads and compiles a job file. Throws a `JobError`, or `Problems` of them. */
export function loadJob(
  file: string,
  connectors: Connectors,
  options: LoadOptions,
): Compiled & { readonly tree: HoconObject } {
  const notes = new TranslationNotes();
  const job = translate(file, options, notes);
  if (options.paths !== undefined) lookUpPaths(job, options.paths, notes);
  refuseUnsupported(job, connectors, notes);
  if (notes.problems.length > 0) throw new Problems(notes.problems);
  const compiled = compileJob(job, file, connectors, options.env);
  return {
    ...compiled,
    tree: job,
    ignored: [...compiled.ignored, ...notes.ignored],
    warnings: [...notes.warnings, ...compiled.warnings],
  };
}

/** Reads a job file and translates it to the current format, without validating its settings. */
export function readJob(file: string, options: LoadOptions): HoconObject {
  const notes = new TranslationNotes();
  const job = translate(file, options, notes);
  if (notes.problems.length > 0) throw new Problems(notes.problems);
  return job;
}

function translate(file: string, { overrides, env }: LoadOptions, notes: TranslationNotes): HoconObject {
  const { text, directory, readInclude } = jobText(file);
  const job = parseAnyDialect(text, file, { env, overrides, readInclude }, notes);
  return resolvePlaceholders(job, Access.full(env), directory);
}

/** Returns the text of a job file, and a function that reads the files that it includes. */
export function jobText(file: string): Required<Pick<JobText, 'text' | 'file' | 'directory' | 'readInclude'>> {
  if (/^hdfs:\/\//i.test(file)) {
    throw new JobError('A job file cannot be read from hdfs://. Copy it here with hdfs dfs -get, and name the copy.');
  }
  const text = readText(file);
  if (text === undefined) throw new JobError(`There is no job file ${file}. Check the path.`);
  const readInclude = (name: string, from: string): { file: string; text: string } | undefined => {
    const included = path.isAbsolute(name) ? name : path.join(path.dirname(from), name);
    const content = readText(included);
    return content === undefined ? undefined : { file: included, text: content };
  };
  return { text, file, directory: path.dirname(path.resolve(file)), readInclude };
}

function readText(file: string): string | undefined {
  // Read in chunks, because a pipe has no size that could be checked first.
  const bytes = Buffer.allocUnsafe(MAX_JOB_BYTES + 1);
  let length = 0;
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(file, 'r');
    for (let read = 1; read > 0 && length < bytes.length; length += read) {
      read = fs.readSync(descriptor, bytes, length, bytes.length - length, null);
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw new JobError(`Cannot read the job file ${file} (${messageOf(error)}). Check the path and its permissions.`);
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
  if (length > MAX_JOB_BYTES)
    throw new JobError(`${file} is larger than 8 MiB, so it is not a job file. Check the path.`);
  return decodeJobText(bytes.subarray(0, length), file);
}
