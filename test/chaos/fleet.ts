import assert from 'node:assert/strict';
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Graphd } from '../stack/graphd/server.ts';

const BUNDLE =
  process.env.NEBULA_CONNECT_BUNDLE ?? fileURLToPath(new URL('../../dist/nebula-connect.js', import.meta.url));
/** Ends a process when its standard input closes, which it does however the test's own process dies. */
const LEASH = 'data:text/javascript,process.stdin.on("end", () => process.exit(1)).resume().unref()';

export type Side = 'source' | 'sink';

/** One `run --only`. Its log is also added to `sink.log` or `source.log` beside the job. */
export class JobProcess {
  /** No other process writes through these, so a fault can be aimed at this one. */
  readonly graphds: readonly Graphd[];
  readonly child: ChildProcess;
  readonly ended: Promise<number | null>;
  log = '';
  /** Whether a fault is meant to end it. */
  isBeingKilled = false;

  constructor(jobFile: string, side: Side, graphds: readonly Graphd[], ...flags: string[]) {
    const addresses = `nebula.address.graph=${graphds.map(({ address }) => address).join()}`;
    const args = ['--import', LEASH, BUNDLE, 'run', jobFile, '--only', side, '--set', addresses, ...flags];
    this.graphds = graphds;
    this.child = spawn(process.execPath, args, { stdio: ['pipe', 'ignore', 'pipe'] });
    this.child.stderr!.setEncoding('utf8').on('data', (text: string) => {
      this.log += text;
      appendFileSync(join(dirname(jobFile), `${side}.log`), text.replace(/^(?=.)/gm, `[${this.child.pid}] `));
    });
    this.ended = once(this.child, 'close').then(([status]) => status);
  }

  get started(): boolean {
    return this.log.includes('has started');
  }

  async kill(): Promise<void> {
    this.isBeingKilled = true;
    this.child.kill('SIGKILL');
    await this.ended;
  }

  async terminate(): Promise<void> {
    this.isBeingKilled = true;
    this.child.kill('SIGTERM');
    const status = await this.ended;
    assert.ok(status === 0 || status === 3, `SIGTERM ended a process with status ${status}:\n${this.log}`);
  }
}

/** Keeps a process running in each slot, as a service manager would. */
export class Fleet {
  starts = 0;
  readonly #jobFile: string;
  readonly #side: Side;
  readonly #slots: readonly (readonly Graphd[])[];
  readonly #running: JobProcess[] = [];
  #disbanding = false;

  constructor(jobFile: string, side: Side, slots: readonly (readonly Graphd[])[]) {
    this.#jobFile = jobFile;
    this.#side = side;
    this.#slots = slots;
  }

  get size(): number {
    return this.#slots.length;
  }

  /** Rejects if a running process ends for any reason but a fault that is meant to end it. */
  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => this.#running.forEach((sink) => void sink.kill()));
    const keep = async (graphds: readonly Graphd[], slot: number) => {
      while (!signal.aborted && !this.#disbanding) {
        const sink = (this.#running[slot] = new JobProcess(this.#jobFile, this.#side, graphds, '--follow'));
        this.starts++;
        const status = await sink.ended;
        if (sink.isBeingKilled) continue;
        // An outage that is there before a run starts is reported, not retried.
        const metOutage =
          !sink.started &&
          status === 1 &&
          /Cannot (use NebulaGraph|reach Kafka)|Kafka could not|Kafka broker \d is not in/.test(sink.log);
        assert.ok(metOutage, `A ${this.#side} ended by itself, with status ${status}:\n${sink.log}`);
        await sleep(500);
      }
    };
    await Promise.all(this.#slots.map(keep));
  }

  /** The process in this slot, once it has started. */
  async at(slot: number, signal: AbortSignal): Promise<JobProcess> {
    while (!this.#running[slot]?.started || this.#running[slot].isBeingKilled) await sleep(20, undefined, { signal });
    return this.#running[slot];
  }

  /** Stops every process, and has a last one run to its end. */
  async disband(signal: AbortSignal): Promise<void> {
    const sinks = await Promise.all(this.#slots.map((_, slot) => this.at(slot, signal)));
    this.#disbanding = true;
    await Promise.all(sinks.map((sink) => sink.terminate()));
    signal.throwIfAborted();
    const last = (this.#running[0] = new JobProcess(this.#jobFile, this.#side, this.#slots[0]));
    const status = await last.ended;
    assert.ok(status === 0 || status === 3, `The last ${this.#side} ended with status ${status}:\n${last.log}`);
  }
}
