// The runtime's side of a bulk load, with a sink that keeps its pieces and its target in memory.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import {
  BadRecordError,
  type BulkLoader,
  type Changes,
  columnField,
  FatalError,
  type Settings,
  type SinkConnector,
  UnusablePieceError,
  type WriteResult,
} from '../../src/api/index.ts';
import { Notifier } from '../../src/timers/index.ts';
import { loadJob } from '../../src/job/load.ts';
import { committedOffsets, partitionsOf } from '../../src/kafka/index.ts';
import { JobServices } from '../../src/runtime/job-services.ts';
import { replayDeadLetters } from '../../src/runtime/dead-letters/replay.ts';
import { runJob, type RunOptions } from '../../src/runtime/run.ts';
import { Sinks } from '../../src/runtime/sink/sinks.ts';
import { until } from '../harness/cli.ts';
import { scratch } from '../harness/job.ts';
import { never, openCluster, quiet, readTopic } from '../harness/kafka.ts';
import { unique } from '../harness/space.ts';

const csv = (rows: number, value = 'v') => Array.from({ length: rows }, (_, id) => `${id},${value}${id}\n`).join('');

function refuse(): never {
  throw new FatalError('The target refuses.');
}

function rig({ loads = true, online = false, entry = '' } = {}) {
  const state = {
    target: new Map<string, string>(),
    pieces: new Map<string, Map<string, string>>(),
    begun: 0,
    finished: [] as number[],
    times: [] as number[],
    writtenOnline: 0,
    refused: 'bad',
    beforeWrite: () => Promise.resolve(),
    beforeFinish: () => {},
  };
  const write = (into: Map<string, string>, changes: readonly Changes[]): WriteResult => {
    const cells = changes.flatMap(({ rows }) =>
      Array.from({ length: rows.length }, (_, row) => [String(rows.text(row, 0)), String(rows.text(row, 1))]),
    );
    const rejected = cells.flatMap(([key, value], index) => {
      if (value === state.refused) return { index, error: new BadRecordError('bad', 'it is bad.') };
      into.set(key, value);
      return [];
    });
    return { written: cells.length - rejected.length, deleted: 0, rejected };
  };
  const bulk: BulkLoader<Settings, string> = {
    loads,
    begin({ id }) {
      const rows = new Map<string, string>();
      state.begun++;
      return Promise.resolve({
        writer: () => ({ write: (changes) => state.beforeWrite().then(() => write(rows, changes)) }),
        stage(_, time) {
          state.times.push(time);
          state.pieces.set(id, rows);
          return Promise.resolve(id);
        },
        close: () => Promise.resolve(),
      });
    },
    isUsable: (id) => Promise.resolve(state.pieces.has(id)),
    async finish({ receipts }, lease) {
      await lease.confirm();
      state.beforeFinish();
      state.finished.push(receipts.length);
      if (!loads) return ['Load the files.'];
      for (const id of receipts) for (const row of state.pieces.get(id) ?? []) state.target.set(...row);
      return [];
    },
    discard: (id) => Promise.resolve(void state.pieces.delete(id)),
  };
  const writer = () => ({
    inDoubtUntil: () => 0,
    write(changes: readonly Changes[]) {
      const result = write(state.target, changes);
      state.writtenOnline += result.written;
      return Promise.resolve(result);
    },
  });
  const sink: SinkConnector = {
    name: 'shelf-sink',
    type: 'shelf',
    word: 'shelf',
    jobSettings: {},
    sections: { shelves: {} },
    map: () => ({ key: [{ ...columnField('_c0'), role: 'key', prefix: '' }], fields: [columnField('_c1')] }),
    destination: () => 'shelf',
    open: () => ({
      bulk,
      writer: online ? writer : undefined,
      connect: () => Promise.resolve(),
      check: () => Promise.resolve({ statements: [], rejected: [] }),
      define: () => ({ statements: [], apply: () => Promise.resolve() }),
      identify: (_, changes) =>
        Promise.resolve(
          changes.flatMap(({ rows }) => Array.from({ length: rows.length }, (__, row) => String(rows.text(row, 0)))),
        ),
      auditor: () => Promise.reject(new Error('There is none.')),
      close: () => Promise.resolve(),
    }),
  };
  const name = unique('job');
  const body = `name: ${name}, shelves: [{ name: s, type.source: csv, path: a.csv, partition: 4, quietPeriod: 0s\n${entry} }]`;
  const files = scratch({ 'job.conf': body, 'a.csv': csv(100) });
  const open = () => {
    const options = { overrides: [], env: process.env };
    const { plan } = loadJob(
      `${files.folder}/job.conf`,
      { ...connectors, sinks: [...connectors.sinks, sink] },
      options,
    );
    const services = new JobServices(plan, quiet);
    onTestFinished(() => services.close());
    return services;
  };
  const run = (options: Partial<RunOptions> = {}, signal = never) =>
    runJob(open(), { follow: false, onStart() {}, ...options }, signal);
  const follow = () => {
    const stop = new AbortController();
    const ended = run({ follow: true }, stop.signal).catch((error: unknown) => error);
    onTestFinished(() => stop.abort());
    return () => {
      stop.abort();
      return expect(ended).resolves.toMatchObject({ name: 'AbortError' });
    };
  };
  const committed = async () => {
    const partitions = partitionsOf(new Map([[`${name}.s`, 4]]));
    const commits = await committedOffsets(openCluster(), `connect-${name}-shelf-sink`, partitions, never);
    return [...commits.values()].reduce((sum, { offset }) => sum + offset, 0);
  };
  return { name, state, write: files.write, open, run, follow, committed };
}

describe('a bulk load', () => {
  it('commits nothing until the target has the rows, and then finishes with the pieces of the run that failed', async () => {
    const { state, run, committed } = rig();
    state.beforeFinish = refuse;
    await expect(run()).rejects.toThrow('The target refuses.');
    expect(await committed()).toBe(0);
    state.beforeFinish = () => {};
    await run();
    expect([state.target.size, state.begun, state.pieces.size]).toEqual([100, 1, 0]);
    expect(await committed()).toBeGreaterThanOrEqual(100);
  });

  it('is read again, and counted once, if the sink finds its files used up', async () => {
    const { state, open } = rig();
    state.beforeFinish = () => {
      if (state.begun === 1) throw new UnusablePieceError('They are gone.');
    };
    const services = open();
    await runJob(services, { follow: false, onStart() {} }, never);
    expect(services.counters(services.plan.entries[0]).sink).toMatchObject({ read: 100, written: 100 });
    expect([state.target.size, state.begun, state.pieces.size]).toEqual([100, 2, 0]);
  });

  it('has a later time than the last, be that a failed one or one of dead letters, when the clock has gone back', async () => {
    const { state, run, write, open } = rig();
    write('a.csv', '1,a\n2,bad\n');
    const { now } = Date;
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 3_600_000);
    onTestFinished(() => clock.mockRestore());
    state.beforeFinish = refuse;
    await expect(run()).rejects.toThrow('The target refuses.');
    clock.mockRestore();
    state.beforeFinish = () => {};
    state.pieces.clear();
    await run();
    state.refused = '';
    await replayDeadLetters(open(), never);
    await run();
    expect(state.times.map((time) => time - state.times[0])).toEqual([0, 1, 2, 3]);
  });

  it('that the target may have in part is finished as it was, and rows that came since follow it', async () => {
    const { state, run, write } = rig();
    state.beforeFinish = refuse;
    await expect(run()).rejects.toThrow('The target refuses.');
    write('a.csv', csv(1, 'new'));
    for (let round = 0; round < 2; round++) await run({ only: 'source' });
    state.beforeFinish = () => {};
    await run({ only: 'sink' });
    expect([state.finished, state.begun, state.target.size, state.target.get('0')]).toEqual([[1, 1], 2, 100, 'new0']);
  });

  it('is given up if an online writer passes it meanwhile', async () => {
    const { state, run, write, open } = rig({ online: true });
    await run({ only: 'source' });
    state.beforeWrite = async () => {
      state.beforeWrite = () => Promise.resolve();
      write('a.csv', csv(100, 'new'));
      await run({ only: 'source' });
      const services = open();
      const [sinks, stop] = [new Sinks(services, services.plan.entries, { online: true }), new AbortController()];
      const ended = sinks.run(false, stop.signal).catch(() => undefined);
      await sinks.caughtUp(never);
      stop.abort();
      await ended;
    };
    await run({ only: 'sink' });
    expect([state.finished, state.target.get('7')]).toEqual([[], 'new7']);
  });

  it('that only writes files commits nothing, and is created again from the start after a further round', async () => {
    const { state, run, write, committed } = rig({ loads: false });
    expect((await run()).steps).toEqual(['Load the files.']);
    write('a.csv', csv(1, 'new'));
    await run();
    expect([...state.pieces.values()].map((rows) => [rows.size, rows.get('0')])).toEqual([[100, 'new0']]);
    expect(await committed()).toBe(0);
  });

  it('gives a process that joins the partitions not yet begun, and is finished once for both', async () => {
    const { state, run } = rig();
    await run({ only: 'source' });
    const second = new Notifier();
    state.beforeWrite = async () => {
      while (state.begun < 2) await second.wait(never, 50);
    };
    const first = run({ only: 'sink' });
    await until(() => expect(state.begun).toBe(1));
    await Promise.all([first, run({ only: 'sink' })]);
    expect([state.target.size, state.finished]).toEqual([100, [2]]);
  });

  it('is taken over whole from a process that stops in the middle', async () => {
    const { state, run } = rig();
    await run({ only: 'source' });
    const stop = new AbortController();
    let writes = 0;
    state.beforeWrite = () => Promise.resolve(++writes === 2 ? stop.abort() : undefined);
    await expect(run({ only: 'sink' }, stop.signal)).rejects.toThrow(/abort/);
    await run({ only: 'sink' });
    expect([state.target.size, state.finished]).toEqual([100, [1]]);
  });

  it('keeps refused rows as dead letters of its own sink, and replays them as a load', async () => {
    const { name, state, run, write, open } = rig();
    write('a.csv', '1,a\n2,bad\n');
    await run();
    const letters = await readTopic(`${name}-dead-letters`);
    expect(letters.map(({ headers }) => headers['__connect.errors.connector.name'])).toEqual([`${name}-shelf-sink`]);
    state.refused = '';
    await replayDeadLetters(open(), never);
    expect(Object.fromEntries(state.target)).toEqual({ 1: 'a', 2: 'bad' });
  });
});

describe('following', () => {
  const entry = 'pollInterval: 1s';

  it('loads after each round where the sink has no other way to write', async () => {
    const { state, follow, write } = rig({ entry });
    const stop = follow();
    await until(() => expect(state.target.size).toBe(100));
    write('a.csv', csv(1, 'new'));
    await until(() => expect(state.target.get('0')).toBe('new0'));
    await stop();
  });

  it('hands over to the online writer, and loads nothing in bulk after a restart', async () => {
    const { state, follow, write, committed } = rig({ online: true, entry });
    let stop = follow();
    await until(async () => expect(await committed()).toBeGreaterThan(100));
    await stop();
    expect([state.target.size, state.writtenOnline]).toEqual([100, 0]);
    write('a.csv', csv(3, 'new'));
    stop = follow();
    await until(() => expect(state.writtenOnline).toBe(3));
    await stop();
    expect(state.begun).toBe(1);
  });

  it('first finishes a later load that was cut short', async () => {
    const { state, run, follow, write } = rig({ online: true });
    await run();
    write('a.csv', csv(3, 'new'));
    state.beforeFinish = refuse;
    await expect(run()).rejects.toThrow('The target refuses.');
    state.beforeFinish = () => {};
    const stop = follow();
    await until(() => expect(state.target.get('2')).toBe('new2'));
    await stop();
    expect([state.finished, state.writtenOnline]).toEqual([[1, 1], 0]);
  });

  it('is refused where the online writer would have no offsets to go on from', async () => {
    await expect(rig({ online: true, loads: false }).run({ follow: true })).rejects.toThrow('only writes files');
  });
});
