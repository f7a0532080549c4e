import { spawn } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { FatalError, JobError, messageOf, RetriableError } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import type { HBaseJob } from './settings.ts';

/** How much of the end of the tool's output is kept. */
const OUTPUT_CHARACTERS = 256 * 1024;
const SHOWN_LINES = 4;

const PERMANENT_FAILURE =
  /AccessDenied|AccessControlException|Permission denied|FileNotFound|HFileException|GSSException/;
const OUTAGE =
  /RetriesExhausted|ConnectException|ConnectionLoss|ConnectionClosed|Timeout\w*Exception|NotServingRegion|RegionTooBusy|ServerNotRunning|MasterNotRunning|PleaseHold|SafeMode|StandbyException|is not currently available/;

/**
 * By default the tool creates a missing table, in whichever cluster its own settings name. By default it also moves the
 * files instead of copying them. It would then skip files that another run of the tool has moved but not yet loaded.
 * That can be an earlier run, or a run that continues after its parent process has died.
 */
const OPTIONS = ['-Dcreate.table=no', '-Dalways.copy.files=true'];

/** Runs HBase's bulk-load tool as a child process. */
export class LoadTool {
  readonly #job: HBaseJob;
  readonly #directory: string;

  constructor(job: HBaseJob, directory: string) {
    this.#job = job;
    this.#directory = directory;
  }

  /** Throws a `JobError` if the program does not exist or is not executable. */
  requireProgram(): void {
    const [program] = this.#job['hbase.command'];
    const folders = program.includes('/') ? [''] : (process.env.PATH ?? '').split(delimiter);
    if (folders.some((folder) => isProgram(resolve(this.#directory, folder, program)))) return;
    // The text after a space is probably arguments, which may be secret, so it is not shown.
    const [first, ...rest] = program.split(' ');
    throw new JobError(
      `hbase.command: there is no program ${quote(rest.length > 0 ? `${first} …` : first)} that this user can run. ` +
        'Give its path and each argument as an item of their own: ["/opt/hbase/bin/hbase", "completebulkload"].',
    );
  }

  /** Loads the folder, which has one subfolder for each family. The promise settles only when the process has ended. */
  async run(folder: string, table: string, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const { 'hbase.command': command, 'hbase.loadTimeout': timeout, 'hdfs.user': user } = this.#job;
    const child = spawn(command[0], [...command.slice(1), ...OPTIONS, folder, table], {
      cwd: this.#directory,
      env: { ...process.env, ...(user !== undefined && folder.startsWith('hdfs:') && { HADOOP_USER_NAME: user }) },
      stdio: ['ignore', 'pipe', 'pipe'],
      // The child gets its own process group, so that a script can be killed together with the JVM that it started.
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
        // The process has just exited by itself.
      }
      for (const stream of streams) stream.destroy();
    };
    let timedOut = false;
    const timer = setTimeout(() => ((timedOut = true), end()), timeout);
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
    if (timedOut)
      throw new RetriableError(
        `The load of ${table} took over ${timeout} ms. If it needs that long, raise hbase.loadTimeout.`,
      );
    const how = typeof outcome === 'number' ? `status ${outcome}` : outcome;
    // Look only at the final exception. Earlier warnings may mention outages that the tool recovered from.
    const ending = output.slice(Math.max(0, output.lastIndexOf('Exception in thread "main"')));
    const failure = `hbase.command ended with ${how} while loading ${folder} into ${table}: ${lastLines(ending)}`;
    if (OUTAGE.test(ending) && !PERMANENT_FAILURE.test(ending)) throw new RetriableError(failure);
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
function lastLines(output: string): string {
  const lines = output.split(/\r?\n/).filter((line) => line.trim() !== '' && !/^\s+(at |\.\.\. )/.test(line));
  const shown = [...new Set(lines.map((line) => line.replace(/\p{Cc}/gu, ' ').slice(0, 500)))].slice(-SHOWN_LINES);
  return shown.join(' | ') || 'it printed nothing.';
}
