// Implements `nebula.schemaFile`: applies DDL that `export` wrote to the job's own space. A string holds one Latin-1
// character for each byte.
import fs from 'node:fs';
import { type Definition, JobError, messageOf } from '../../../src/api/index.ts';
import { sleep } from '../../../src/timers/index.ts';
import { describeSpace, PROPAGATION_MILLISECONDS } from './catalog.ts';
import { type Graph, QueryError } from './graph.ts';
import { quoteName } from './values/index.ts';

const MAX_FILE_BYTES = 16 * 1024 * 1024;
const NAME = '`(?:[^`\\\\]|\\\\.)+`';
const SPACE = new RegExp(`^(CREATE SPACE IF NOT EXISTS |USE )${NAME}`);
const CREATION = new RegExp(`^CREATE (TAG|EDGE)(?: INDEX)? IF NOT EXISTS (${NAME})(?: ON (${NAME}))?\\((${NAME})?`);

export function defineFromFile(graph: Graph, file: string): Definition {
  const space = Buffer.from(quoteName(graph.config['nebula.space'])).toString('latin1');
  const lines = readLines(file).map((line) => line.replace(SPACE, (_, start: string) => start + space));
  const stray = lines.find((line, at) => (at < 2 ? !SPACE.test(line) : !CREATION.test(line)));
  if (stray !== undefined || lines.length < 2) {
    throw new JobError(
      `${file} is not as export writes it. It needs CREATE SPACE, USE, and then one CREATE ... IF NOT EXISTS on each line, with names in backticks.`,
    );
  }
  const [createSpace, , ...creations] = lines;
  const run = (ngql: string, signal: AbortSignal, inSpace = true): Promise<unknown> =>
    graph.retrier.retry(() => graph.execute(Buffer.from(ngql, 'latin1'), signal, { inSpace }), signal);
  /** Retries a statement, because a newly created schema is rejected until it has propagated to every server. */
  const runAfterPropagation = async (ngql: string, signal: AbortSignal): Promise<void> => {
    for (const deadline = performance.now() + 2 * PROPAGATION_MILLISECONDS; ; await sleep(200, signal)) {
      try {
        return void (await run(ngql, signal));
      } catch (error) {
        if (!(error instanceof QueryError) || error.reply.kind === 'permission' || performance.now() > deadline)
          throw error;
      }
    }
  };
  return {
    statements: lines.map((line) => Buffer.from(line, 'latin1').toString()),
    async apply(signal) {
      const vid = await describeSpace(graph, signal).catch(async (error: unknown) => {
        if (!(error instanceof JobError)) throw error;
        await run(createSpace, signal, false);
        return describeSpace(graph, signal);
      });
      await runAfterPropagation('SHOW TAGS', signal);
      for (const creation of creations) await run(creation, signal);
      const id = vid.kind === 'int64' ? '0' : '"0"';
      for (const [, kind, name, owner] of creations.map((line) => CREATION.exec(line) as (string | undefined)[])) {
        const [key, shown] = kind === 'TAG' ? [id, 'id(vertex)'] : [`${id}->${id}`, 'src(edge)'];
        // A row that is written before storaged knows of an index would be missing from it.
        const probe =
          owner === undefined
            ? `FETCH PROP ON ${name} ${key} YIELD ${shown} AS id`
            : `LOOKUP ON ${owner} YIELD ${shown} AS id | LIMIT 1`;
        await runAfterPropagation(probe, signal);
      }
    },
  };
}

function readLines(file: string): string[] {
  try {
    if (fs.statSync(file).size > MAX_FILE_BYTES) throw new Error('it is larger than 16 MiB');
    const text = fs.readFileSync(file, 'latin1').replace(/^\xef\xbb\xbf/, '');
    return text
      .split(/\r?\n/)
      .map((line) => line.replace(/;[ \t]*$/, ''))
      .filter((line) => !/^[ \t]*(#|$)/.test(line));
  } catch (error) {
    throw new JobError(`Cannot read ${file} (${messageOf(error)}). Check nebula.schemaFile.`);
  }
}
