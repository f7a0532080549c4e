// What a process costs, as Linux accounts for it.
import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';

export interface Usage {
  seconds: number;
  /** User and system time of all threads, and of the processes that it waited for. */
  cpuSeconds: number;
  /** The kernel's high-water mark of resident memory, last read at most 20 ms before the end. */
  peakMegabytes: number;
}

const TICKS_A_SECOND = 100;
const KEPT_LOG_CHARACTERS = 3000;

const interruption = new AbortController();
/** Aborted by Ctrl-C, so that topics and spaces are still removed. */
export const interrupted = interruption.signal;
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => interruption.abort(new Error('Interrupted.')));

function times(pid: number): number[] {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields.slice(11, 15).map((ticks) => Number(ticks) / TICKS_A_SECOND);
}

export function cpuSecondsOf(pid: number): number {
  const [user, system] = times(pid);
  return user + system;
}

function cpuSecondsOfEndedChildren(): number {
  const [, , user, system] = times(process.pid);
  return user + system;
}

/** `ended` rejects unless the command succeeds. No other child may end meanwhile, or its time would be counted too. */
export function startMeasured([command, ...args]: string[], options: SpawnOptions = {}) {
  interrupted.throwIfAborted();
  const [began, cpuBefore] = [performance.now(), cpuSecondsOfEndedChildren()];
  const child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'], signal: interrupted });
  let log = '';
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text) => (log = (log + text).slice(-KEPT_LOG_CHARACTERS)));
  let peakKibibytes = 0;
  const watch = setInterval(() => {
    // Until its exit is seen, the process keeps its entry in /proc.
    if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
    const mark = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'));
    peakKibibytes = Math.max(peakKibibytes, Number(mark?.[1] ?? 0));
  }, 20);
  const ended = once(child, 'close')
    .then(([status, signal]): Usage => {
      if (status !== 0) throw new Error(`${command} ended with ${signal ?? `status ${status}`}:\n${log}`);
      return {
        seconds: (performance.now() - began) / 1000,
        cpuSeconds: cpuSecondsOfEndedChildren() - cpuBefore,
        peakMegabytes: (peakKibibytes * 1024) / 1e6,
      };
    })
    .finally(() => clearInterval(watch));
  ended.catch(() => {});
  return { child, ended };
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
