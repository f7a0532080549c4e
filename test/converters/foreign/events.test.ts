import { describe, expect, it } from 'vitest';
import { changeEvents, SPELLINGS, STAFF_ENCODINGS } from '../../harness/debezium.ts';
import { rig } from './rig.ts';

const BIG = '9007199254740993';
const ACTIVE = `filter: "status = 'active'"`;
const BOSS = 'source: id, target: boss, fields: [], filter: "boss IS NOT NULL"';

describe.each(SPELLINGS)('change events from Debezium in %s', (format) => {
  async function linesOf(table: string, settings: string) {
    const { lines, register, warnings } = rig(settings);
    return { lines: await lines(await changeEvents(table, format, register)), warnings };
  }

  it("give MariaDB's dates, times, decimals and bytes their values", async () => {
    const { cells, register } = rig(`vertex: id\n${format === 'JSON without schemas' ? STAFF_ENCODINGS : ''}`);
    const [snapshot] = await changeEvents('maria.shop.staff', format, register);
    expect(await cells(snapshot.value)).toEqual({
      id: BIG,
      name: '张三',
      status: 'active',
      boss: null,
      born: '1969-12-31',
      wakes: '06:30:00.000001',
      hired: '2018-06-20 06:37:03',
      seen: '2018-06-20 06:37:03.123456',
      paid: '2018-06-20T13:37:03.5Z',
      since: '2018',
      pay: '-123.45',
      photo: 'abc',
      score: '0.1',
    });
  });

  it("give PostgreSQL's decimals of no fixed scale their values, with no setting", async () => {
    const { cells, register } = rig('vertex: id, fields: [pay]');
    const [ann, bob] = await changeEvents('pg.public.staff', format, register);
    expect([await cells(ann.value), await cells(bob.value)]).toMatchObject([{ pay: '123.45' }, { pay: '-0.5' }]);
  });

  it('delete a tag whose row is deleted or stops passing the filter, and reject a truncate', async () => {
    const { lines } = await linesOf('maria.shop.staff', `vertex: id, fields: [name], ${ACTIVE}`);
    expect(lines.slice(5)).toEqual([
      'write 3',
      'delete 4',
      'delete 5',
      'filtered',
      'delete 3',
      'filtered',
      'write 6',
      'rejected: truncate',
    ]);
  });

  it('move an edge whose target changes, though the key has no target', async () => {
    const { lines } = await linesOf('maria.shop.staff', BOSS);
    expect(lines[0]).toBe('filtered');
    expect(lines.slice(5, 9)).toEqual([`delete 3 2, write 3 ${BIG}`, 'write 4 2', 'delete 5 2', 'filtered']);
  });

  it('do all that from a PostgreSQL table that logs whole rows', async () => {
    const { lines, warnings } = await linesOf('pg.public.staff_full', BOSS);
    expect(lines.slice(6)).toEqual(['delete 3 2, write 3 1', 'write 4 2', 'delete 5 2', 'filtered', 'write 6 2']);
    expect(warnings).toEqual([]);
  });

  it('delete a tag by the primary key where PostgreSQL logs no more, and never store a placeholder', async () => {
    const { lines, warnings } = await linesOf('pg.public.staff', `vertex: id, fields: [notes], ${ACTIVE}`);
    expect(lines.slice(6)).toEqual(['write 3', 'delete 4', 'delete 5', 'filtered', 'rejected: value left out']);
    expect(warnings).toEqual([]);
  });

  it('say so where PostgreSQL logs too little to find the old edge', async () => {
    const { lines, warnings } = await linesOf('pg.public.staff', BOSS);
    expect(lines.slice(6)).toEqual(['write 3 1', 'write 4 2', 'rejected: no old row', 'filtered', 'write 6 2']);
    expect(warnings).toEqual([expect.stringContaining('REPLICA IDENTITY FULL')]);
  });
});

describe('a change event', () => {
  const event = (op: string, before: unknown, after: unknown) => ({
    value: { before, after, op, source: { connector: 'mysql' } },
  });

  it("does not delete an edge for a row of another entry's type", async () => {
    const { lines } = rig('source: a, target: b, typePartition: kind');
    const [ours, theirs] = ['PERSON', 'other'].map((kind) => ({ a: 1, b: 2, kind }));
    const given = [
      event('d', theirs, null),
      event('u', theirs, theirs),
      event('u', theirs, ours),
      event('u', ours, theirs),
    ];
    expect(await lines(given)).toEqual(['filtered', 'filtered', 'write 1 2', 'delete 1 2']);
  });

  it('has nothing to delete where the old row had no id', async () => {
    const { lines } = rig('source: a, target: b');
    expect(await lines([event('u', { a: 1, b: null }, { a: 1, b: 2 })])).toEqual(['write 1 2']);
  });

  it('that holds no row is rejected', async () => {
    const given = [
      event('m', null, null),
      event('x', null, { id: 1 }),
      event('c', null, null),
      event('c', null, '{"id":1}'),
    ];
    expect(await rig('vertex: id').lines(given)).toEqual(given.map(() => 'rejected: unsupported event'));
  });

  it('with no schema is rejected for base64, until its column is declared or has shown other text', async () => {
    const given = ['MDk=', 'AeJA', 'two words', 'MDk='].map((pay) => event('c', null, { id: 1, pay }));
    const rejected = 'rejected: undeclared encoding';
    expect(await rig('vertex: id').lines(given)).toEqual([rejected, rejected, 'write 1', 'write 1']);
    expect(await rig('vertex: id, encodings.pay: plain').lines(given)).toEqual(given.map(() => 'write 1'));
  });
});
