import { spawn } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { FatalError, JobError, messageOf, RetriableError } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import type { HBaseJob } from './settings.ts';

/** How much of the end of the tool's output is kept. */
const OUTPUT_CHARACTERS = 256 * 1024;
const SHOWN_LINES = 4;

const REFUSAL = /AccessDenied|AccessControlException|Permission denied|FileNotFound|HFileException|GSSException/;
const OUTAGE =
  /RetriesExhausted|ConnectException|ConnectionLoss|ConnectionClosed|Timeout\w*Exception|NotServingRegion|RegionTooBusy|ServerNotRunning|MasterNotRunning|PleaseHold|SafeMode|StandbyException|is not currently available/;

/**
 * The tool would create a missing table, in whichever cluster its own settings name. It would also move the files,
 * and pass over any that an earlier run, or one that outlived its parent, has moved but not yet loaded.
 */
const OPTIONS = ['-Dcreate.table=no', '-Dalways.copy.files=true'];

/** HBase's bulk-load tool, as a process. */
export class LoadTool {
  readonly #job: HBaseJob;
  readonly #directory: string;

  constructor(job: HBaseJob, directory: string) {
    this.#job = job;
    this.#directory = directory;
  }

  /** Throws a `JobError` unless there is a program to run. */
  requireProgram(): void {
    const [program] = this.#job['hbase.command'];
    const folders = program.includes('/') ? [''] : (process.env.PATH ?? '').split(delimiter);
    if (folders.some((folder) => isProgram(resolve(this.#directory, folder, program)))) return;
    // What follows a space is arguments, which may be secret.
    const [first, ...rest] = program.split(' ');
    throw new JobError(
      `hbase.command: there is no program ${quote(rest.length > 0 ? `${first} …` : first)} that this user can run. ` +
        'Give its path and each argument as an item of their own: ["/opt/hbase/bin/hbase", "completebulkload"].',
    );
  }

  /** Loads the folder, which has one folder for each family. It settles only when the process has ended. */
  async run(folder: string, table: string, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const { 'hbase.command': command, 'hbase.loadTimeout': timeout, 'hdfs.user': user } = this.#job;
    const child = spawn(command[0], [...command.slice(1), ...OPTIONS, folder, table], {
      cwd: this.#directory,
      env: { ...process.env, ...(user !== undefined && folder.startsWith('hdfs:') && { HADOOP_USER_NAME: user }) },
      stdio: ['ignore', 'pipe', 'pipe'],
      // In a group of its own, a script can be ended together with the JVM that it started.
      detached: true,
    });
    let output = '';
    const streams = [child.stdout, child.stderr];
    for (const stream of streams) {
      stream.setEncoding('utf8').on('data', (text: string) => (output = (output + text).slice(-OUTPUT_CHARACTERS)));
    }
    const end = (): void => {
      try {
        if (child.pid !== undefined) process.kill(-child.pid, 'SIGKILL');
      } catch {
        // It has just ended by itself.
      }
      for (const stream of streams) stream.destroy();
    };
    let isLate = false;
    const timer = setTimeout(() => ((isLate = true), end()), timeout);
    signal.addEventListener('abort', end);
    const outcome = await new Promise<number | string | Error>((settle) => {
      child.on('error', settle).on('close', (status, killer) => settle(status ?? String(killer)));
    });
    clearTimeout(timer);
    signal.removeEventListener('abort', end);
    signal.throwIfAborted();

    if (outcome === 0) return;
    if (outcome instanceof Error) {
      throw new JobError(`hbase.command cannot be run (${messageOf(outcome)}). Check the program's path and rights.`);
    }
    if (isLate)
      throw new RetriableError(
        `The load of ${table} took over ${timeout} ms. If it needs that long, raise hbase.loadTimeout.`,
      );
    const how = typeof outcome === 'number' ? `status ${outcome}` : outcome;
    // Its warnings on the way may tell of outages that it got over.
    const ending = output.slice(Math.max(0, output.lastIndexOf('Exception in thread "main"')));
    const failure = `hbase.command ended with ${how} while loading ${folder} into ${table}: ${gist(ending)}`;
    if (OUTAGE.test(ending) && !REFUSAL.test(ending)) throw new RetriableError(failure);
    throw new FatalError(`${failure}\nNo offset was committed. Fix that, and run the job again.`);
  }
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The last lines that are not the frames of a stack trace. */
function gist(output: string): string {
  const lines = output.split(/\r?\n/).filter((line) => line.trim() !== '' && !/^\s+(at |\.\.\. )/.test(line));
  const shown = [...new Set(lines.map((line) => line.replace(/\p{Cc}/gu, ' ').slice(0, 500)))].slice(-SHOWN_LINES);
  return shown.join(' | ') || 'it printed nothing.';
}
