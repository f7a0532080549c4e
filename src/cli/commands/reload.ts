import { dirname } from 'node:path';
import { type FileStatus, type FileSystem, readRange } from '../../../connectors/shared/file-system/file-system.ts';
import { findFiles } from '../../../connectors/shared/file-system/find-files.ts';
import { locate } from '../../../connectors/shared/file-system/location.ts';
import { hdfsSettings } from '../../../connectors/shared/file-system/hdfs/settings.ts';
import { Graph, QueryError } from '../../../connectors/shared/nebula/graph.ts';
import { graphSettings } from '../../../connectors/shared/nebula/settings.ts';
import { JobError, Problems } from '../../api/index.ts';
import { count, excerpt } from '../../text/index.ts';
import { Retrier } from '../../timers/index.ts';
import { Block } from '../../job/block.ts';
import { readJob } from '../../job/load.ts';
import { type Command, Exit, type Invocation } from '../command.ts';
import { MAX_STATEMENT_BYTES, statementLines } from '../statement-lines.ts';

const PIECE_BYTES = 1024 * 1024;

export const reload: Command = {
  name: '--reload',
  operand: 'JOB',
  doc: "Sends Exchange's failed statements to the job's space, one line after another.",
  flags: { reload: { value: 'PATH', doc: 'A file or a folder, local or hdfs://.' } },
  async run(invocation) {
    const { operand, overrides, flags, terminal, signal } = invocation;
    const path = String(flags.reload);
    if (path.trim() === '') throw new JobError('--reload needs the path of a file or a folder.');
    // The entries are not used, so the job may even name a source type that we do not support.
    const problems: Error[] = [];
    const job = new Block(
      readJob(operand, { overrides, env: process.env }),
      'the job',
      process.env,
      problems,
      dirname(operand),
    );
    const [config, hdfs] = [job.read(graphSettings), job.read(hdfsSettings)];
    if (config === undefined || hdfs === undefined) throw new Problems(problems);
    const location = locate(path, process.cwd(), hdfs);
    const graph = new Graph(config, terminal);
    try {
      const { files } = await findFiles(location.files, location.folder, location.pattern(), terminal, signal);
      await graph.connect(signal);
      // Check the space first, so that a missing space gives one error instead of one error per line.
      await graph.query('SHOW TAGS', signal);
      return await sendAll(graph, location.files, files, invocation);
    } finally {
      location.files.close();
      await graph.close();
    }
  },
};

async function sendAll(
  graph: Graph,
  system: FileSystem,
  files: readonly FileStatus[],
  { terminal, signal }: Invocation,
): Promise<number> {
  const retrier = new Retrier('HDFS', terminal);
  async function* piecesOf(file: FileStatus): AsyncIterable<Buffer> {
    for (let start = 0; start < file.size; start += PIECE_BYTES) {
      const end = Math.min(file.size, start + PIECE_BYTES);
      yield await retrier.retry(() => readRange(system, file, start, end, signal), signal);
    }
  }
  let [accepted, failed] = [0, 0];
  let place: string | undefined;
  try {
    for (const file of files) {
      for await (const { line, statement } of statementLines(piecesOf(file))) {
        place = `${system.show(file.path)}:${line}`;
        const failure = await send(graph, statement, signal);
        if (failure === undefined) accepted++;
        else {
          failed++;
          terminal.error(`${place}: ${failure}`);
        }
      }
    }
  } catch (error) {
    if (place !== undefined) terminal.info(`Stopped at ${place}. No later line was sent.`);
    throw error;
  }
  terminal.print(`Reloaded ${count(accepted, 'statement')} from ${count(files.length, 'file')}; ${failed} failed.`);
  return failed > 0 ? Exit.rejected : Exit.done;
}

/** Returns the reason if only this statement fails. Throws an error that would make every statement fail. */
async function send(graph: Graph, statement: Buffer | undefined, signal: AbortSignal): Promise<string | undefined> {
  if (statement === undefined)
    return `the line is longer than ${MAX_STATEMENT_BYTES / 2 ** 20} MiB, and was not sent. Split the statement.`;
  try {
    await graph.retrier.retry(() => graph.execute(statement, signal), signal);
    return undefined;
  } catch (error) {
    if (!(error instanceof QueryError) || error.reply.kind === 'login' || error.reply.kind === 'permission')
      throw error;
    return `NebulaGraph refused it (${excerpt(error.reply.message)}). Fix the line or the schema, and reload it.`;
  }
}
