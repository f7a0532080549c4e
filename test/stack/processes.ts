import { spawn, spawnSync, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const startTimeoutMs = 170_000;

/** Pids are reused, so only a pid together with its time of birth names one process. */
export interface Identity {
  pid: number;
  born?: string;
}

export interface Launched extends Identity {
  name: string;
  log: string;
}

/** Undefined when the process is gone, or is a zombie, which stays for ever in a container without an init. */
function birth(pid: number): string | undefined {
  if (process.platform !== 'linux') {
    const env = { ...process.env, LC_ALL: 'C', TZ: 'UTC' };
    const { stdout } = spawnSync('ps', ['-o', 'stat=,lstart=', '-p', String(pid)], { encoding: 'utf8', env });
    return /^\s*[^Z\s]\S*\s+(.*\S)/.exec(stdout)?.[1];
  }
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    // The first thread turns zombie while the others still hold the sockets and file locks.
    if (fields[0] === 'Z' && Number(fields[17]) <= 1) return undefined;
    return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${fields[19]}`;
  } catch {
    return undefined;
  }
}

export function identify(pid: number): Identity {
  return { pid, born: birth(pid) };
}

export function isAlive({ pid, born }: Identity): boolean {
  return born !== undefined && birth(pid) === born;
}

/** Starts a process, with `<name>.log` and `<name>.pid` in the folder. It outlives this one unless `detached` is false. */
export async function launch(
  folder: string,
  name: string,
  [command, ...args]: string[],
  options: SpawnOptions = {},
): Promise<Launched> {
  const { child, log } = await spawnLogged(folder, name, command, args, { detached: true, ...options });
  child.unref();
  if (options.detached === false) endWithThisProcess(child);
  const launched = { ...identify(child.pid!), name, log };
  writeFileSync(join(folder, `${name}.pid`), JSON.stringify({ ...launched, folder: realpathSync(folder) }));
  return launched;
}

/** Vitest ends its workers with a signal, so no exit handler runs. A pipe closes however its owner dies. */
function endWithThisProcess(child: ChildProcess): void {
  const watcher = spawn('/bin/sh', ['-c', `read line; kill -9 ${child.pid}`], { stdio: ['pipe', 'ignore', 'ignore'] });
  watcher.unref();
  (watcher.stdin as Socket).unref();
  child.once('exit', () => watcher.kill('SIGKILL'));
}

/** Runs a command to its end, with `<name>.log` in the folder, and rejects unless it succeeds. */
export async function run(
  folder: string,
  name: string,
  [command, ...args]: string[],
  options: SpawnOptions = {},
): Promise<void> {
  const { child, log } = await spawnLogged(folder, name, command, args, options);
  const [status, signal] = await once(child, 'exit');
  if (status !== 0) throw failure(`${name} failed (${signal ?? `status ${status}`})`, log);
}

async function spawnLogged(folder: string, name: string, command: string, args: string[], options: SpawnOptions) {
  const log = join(folder, `${name}.log`);
  const output = openSync(log, 'a');
  try {
    const child = spawn(command, args, { cwd: folder, stdio: ['ignore', output, output], ...options });
    await once(child, 'spawn');
    return { child, log };
  } catch (cause) {
    const advice = 'The stack needs Java 17 or later (on PATH, or at JAVA_HOME) and Maven (on PATH).';
    throw new Error(`Cannot run ${basename(command)}: ${(cause as Error).message}. ${advice}`, { cause });
  } finally {
    closeSync(output);
  }
}

/** What `launch` started in the folder, living or not. */
export function launchedIn(folder: string): Launched[] {
  if (!existsSync(folder)) return [];
  return readdirSync(folder)
    .filter((file) => file.endsWith('.pid'))
    .flatMap((file) => {
      try {
        const record = JSON.parse(readFileSync(join(folder, file), 'utf8'));
        // A copy of a checkout carries pid files that belong to the original.
        return record.folder === realpathSync(folder) ? [record as Launched] : [];
      } catch {
        return [];
      }
    });
}

/** Sends SIGKILL and resolves when the process is gone. */
export async function kill(target: Identity): Promise<void> {
  if (!isAlive(target)) return;
  try {
    process.kill(target.pid, 'SIGKILL');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
  while (isAlive(target)) await sleep(20);
}

/** Repeats the probe until it resolves. Rejects with the end of the log once a process dies or time runs out. */
export async function untilUsable(processes: Launched[], probe: () => Promise<unknown>): Promise<void> {
  const deadline = Date.now() + startTimeoutMs;
  for (;;) {
    let reason: string;
    try {
      await probe();
      return;
    } catch (error) {
      reason = (error as Error).message;
    }
    const dead = processes.find((each) => !isAlive(each));
    if (dead) throw failure(`${dead.name} exited while starting`, dead.log);
    if (Date.now() > deadline) {
      const names = processes.map((each) => each.name).join(' and ');
      throw failure(`${names} not usable after ${startTimeoutMs / 1000} s (${reason})`, ...processes.map((p) => p.log));
    }
    await sleep(200);
  }
}

function failure(what: string, ...logs: string[]): Error {
  const tails = logs.map((log) => {
    const lines = readFileSync(log, 'utf8').trimEnd().split('\n');
    // One Java stack trace would fill the tail and push out its own message.
    const tail = lines.filter((line) => !/^\t(at |\.\.\. )/.test(line)).slice(-25);
    return `The end of ${log}:\n${tail.map((line) => `  | ${line.slice(0, 400)}`).join('\n')}`;
  });
  return new Error(`${what}.\n${tails.join('\n')}`);
}
