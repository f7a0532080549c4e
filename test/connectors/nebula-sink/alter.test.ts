import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Graph } from '../../../connectors/shared/nebula/graph.ts';
import { JobError, RowBatch, textSchema } from '../../../src/api/index.ts';
import { staysPending } from '../sink-conformance.ts';
import { eventually, movableClock, never, openRig } from './rig.ts';

const wide = textSchema(['id', 'n', 'm']);
const wideRow = (...cells: string[]) => [{ action: 'write' as const, rows: RowBatch.of(wide, [cells]) }];

describe('ALTER TAG under a running sink', () => {
  it('lets a new column be written from its very first row, once the property has propagated', async () => {
    const { standIn, write, stream, vertices, logged } = await openRig({ server: { schemaDelayMs: 0 } });
    await write([1, 1]);
    standIn.query('ALTER TAG t ADD (m int)');
    standIn.faults.failWrites('unknown-column', { times: 2 });
    await Promise.all(['2', '3'].map((id) => stream().writer.write(wideRow(id, id, id))));
    expect(vertices()).toEqual({ 1: { n: 1n, m: null }, 2: { n: 2n, m: 2n }, 3: { n: 3n, m: 3n } });
    expect(logged).toEqual([expect.stringContaining('its schema has changed')]);
  });

  it('lets a column that had no property be written within seconds', async () => {
    const advance = movableClock();
    const { standIn, writer, vertices, logged } = await openRig();
    await writer.write(wideRow('1', '1', '1'));
    expect(logged).toEqual([expect.stringMatching(/no property is named as column "?m/)]);
    standIn.query('ALTER TAG t ADD (m int)');
    advance(6000);
    await eventually(async () => {
      await writer.write(wideRow('1', '2', '2'));
      expect(vertices()).toEqual({ 1: { n: 2n, m: 2n } });
    });
  });

  it('rejects no row by a type that has been widened, although storaged learns of the change late', async () => {
    const { standIn, faults, writer, vertices } = await openRig();
    standIn.query('ALTER TAG t ADD (m int8)');
    expect((await writer.write(wideRow('1', '1', '300'))).rejected).toHaveLength(1);
    standIn.query('ALTER TAG t CHANGE (m int)');
    faults.failWrites('out-of-range', { times: 2 });
    expect((await writer.write(wideRow('1', '1', '300'))).rejected).toEqual([]);
    expect(vertices()).toEqual({ 1: { n: 1n, m: 300n } });
  });

  it('goes on without a dropped property that no setting names', async () => {
    const { standIn, writer, vertices } = await openRig();
    standIn.query('ALTER TAG t ADD (m int)');
    await writer.write(wideRow('1', '1', '1'));
    standIn.query('ALTER TAG t DROP (m)');
    await writer.write(wideRow('2', '2', '2'));
    expect(vertices()).toEqual({ 1: { n: 1n }, 2: { n: 2n } });
  });

  it('in mid-call writes only the rest again, so that no update is repeated after its delete', async () => {
    const { standIn, faults, write, read } = await openRig({ entry: 'writeMode: update, batch: 1' });
    standIn.query('INSERT VERTEX t(n) VALUES 1:(0), 2:(0)');
    const refusal = faults.failWrites('unknown-column', { containing: '42' });
    void refusal.struck.then(() => standIn.query('ALTER TAG t ADD (m int)'));
    const result = await write([1, 1], [3, 'x'], [1, null], [2, 42], [3, 'y']);
    expect(result).toMatchObject({ written: 2, deleted: 1, rejected: [{ index: 1 }, { index: 4 }] });
    expect(read()).toEqual({ 2: 42 });
  });

  it.each([
    [['ALTER TAG t ADD (m int)', 'ALTER TAG t DROP (n)'], /tag t: there is no property "n"/],
    [['DROP TAG INDEX i', 'DROP TAG t'], /tag t: space "s" has no tag "t"/],
  ])('stops the task when what the job names is gone: %j', async (statements, message) => {
    const { standIn, write } = await openRig({ entry: 'fields: [n]' });
    await write([1, 1]);
    for (const ngql of statements) standIn.query(ngql);
    await expect(write([2, 2])).rejects.toThrow(message);
  });
});

describe('while metad is down', () => {
  it('good rows are written, and a row is rejected only once the schema can be seen again', async () => {
    const advance = movableClock();
    const { faults, write, read } = await openRig();
    await write([1, 1]);
    const outage = faults.failDescribes('metad-down', { times: Infinity });
    advance(6000);
    await write([2, 2]);
    await outage.struck;
    const rejecting = write([3, 'x']);
    expect(await staysPending(rejecting)).toBe(true);
    outage.clear();
    expect([(await rejecting).rejected.length, read()]).toEqual([1, { 1: 1, 2: 2 }]);
  });
});

describe('a schema that is described but goes on being refused', () => {
  it('stops the task in the end', async () => {
    const { faults, write } = await openRig();
    await write([1, 1]);
    faults.failWrites('storage-tag-not-found', { times: Infinity });
    // The pauses between tries are at most a second, and no deadline of the sink's is that short.
    const wait = globalThis.setTimeout;
    const hurried = (wake: () => void, delay = 0) => wait(wake, delay <= 1000 ? 0 : delay);
    vi.stubGlobal('setTimeout', hurried);
    onTestFinished(() => void vi.unstubAllGlobals());
    const writing = write([2, 2]);
    await expect(writing).rejects.toThrow(/describes it, but goes on refusing it \(Storage Error: Tag not found/);
    await expect(writing).rejects.not.toThrow(JobError);
  });
});

describe('while metad hangs', () => {
  it('writes wait for a schema refresh once, not at every batch', async () => {
    const advance = movableClock();
    const { write, read } = await openRig();
    await write([1, 1]);
    const hanging = vi.spyOn(Graph.prototype, 'query').mockReturnValue(new Promise(() => undefined));
    onTestFinished(() => hanging.mockRestore());
    advance(6000);
    await write([1, 2]);
    // From here on, such a wait would never end.
    const endless = vi.spyOn(AbortSignal, 'timeout').mockReturnValue(never);
    advance(6000);
    await write([1, 3]).finally(() => endless.mockRestore());
    expect([hanging.mock.calls.length, read()]).toEqual([1, { 1: 3 }]);
  }, 15_000);
});
