import { deflateSync, gzipSync } from 'node:zlib';
import snappyjs from 'snappyjs';
import { describe, expect, test } from 'vitest';
import { detectType, guessType, jsonLines } from '../../../connectors/file-source/index.ts';
import { JobError } from '../../../src/api/index.ts';
import { collect } from '../source-conformance.ts';
import { attempt, configOf, folderOf, type Given, never, openSource, parse, rowsOf, silent } from './reading.ts';
import { readEveryWay } from './resumption.ts';

type Case = [what: string, content: string | Buffer, set?: Given];

const header = { header: 'true' };
const clean = 'id,name\n1,é\n2,b\n';
const rows = [
  ['1', 'é'],
  ['2', 'b'],
];
const latin1 = (text: string) => Buffer.from(text, 'latin1');
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

describe('CSV', () => {
  test.each<Case>([
    ['UTF-16 with a mark', utf16(`\ufeff${clean}`), { encoding: 'gbk' }],
    ['big-endian UTF-16 with no mark', utf16(clean).swap16()],
    ['Latin-1', latin1(clean), { encoding: 'latin1' }],
    ['GBK', latin1(clean.replace('é', '\xa8\xa6')), { encoding: 'GBK' }],
    ['two gzip members', Buffer.concat([gzipSync(clean.slice(0, 9)), gzipSync(clean.slice(9))])],
    ['gzipped UTF-16', gzipSync(utf16(clean))],
    ...[';', '\t', '|', '\x01'].map((one): Case => [`cells split by ${escape(one)}`, clean.replaceAll(',', one)]),
    ['a sep= line', `sep=:\r\n${clean.replaceAll(',', ':')}`],
    ['a title', `Users, all\n\n${clean}`.replaceAll(',', ';').replace(';', ',')],
    ['a padded title and rows of empty cells', ',\nUsers,\nid,name\n1,é\n"",""\n  \n2,b\n,,,\n'],
  ])('a file with %s reads as the clean one, from any position', async (_, content, set) => {
    for (const columns of [undefined, ['id', 'name']]) {
      const result = await readEveryWay('csv', content, { set: { ...header, ...set }, columns, chunks: [7] });
      expect([result.rows, result.bad, result.error, result.warnings]).toEqual([rows, [], undefined, []]);
    }
  });

  test('windows-1252 has its own characters from 0x80 on', async () => {
    expect((await parse('csv', latin1('\x80\x93\x9f'), { set: { encoding: 'cp1252' } })).rows).toEqual([['€“Ÿ']]);
  });

  test.each([
    ['gbk', latin1('a\r\nb\r\n\x81\n')],
    ['gbk', latin1('a\nb\n\xff\n')],
    ['windows-1252', latin1('a\nb\n\x81\n')],
    ['utf-16le', utf16('a\nb\n\ud800\n')],
  ])('bytes that are not valid %s stop the read at their line', async (encoding, content) => {
    const { error, usage } = await attempt('csv', content, { set: { encoding }, chunks: [3] });
    expect([error?.message, usage.open]).toEqual([expect.stringMatching(/^data:3: .*set encoding/), 0]);
  });

  test.each(['csv', 'json'])('%s that is not UTF-8 asks for encoding', async (type) => {
    expect((await parse(type, latin1('{"a":"é"}'))).messages).toEqual([expect.stringContaining('Set encoding')]);
  });

  test('a space after every separator is pointed out', async () => {
    expect((await parse('csv', '1, a\n2, b\n')).warnings.join()).toContain('set separator: ", "');
  });

  test('Hive text has no quoting', async () => {
    expect((await parse('csv', '1\x01"a,b\x01\\N\n')).rows).toEqual([['1', '"a,b', null]]);
  });

  test('a file of one column stays one column', async () => {
    expect((await parse('csv', 'tags\na;b\nc;d\n', { set: header })).rows).toEqual([['a;b'], ['c;d']]);
    expect((await parse('csv', 'a;b\nc\nd\n')).rows).toEqual([['a;b'], ['c'], ['d']]);
  });

  test.each([
    ['1;3,5\n2;4,5\n', ['_c0', '_c1']],
    ['a|b\nc|d\n', ['_c0']],
  ])('%j, which can be split in two ways, asks for separator', async (content, columns) => {
    const { error } = await attempt('csv', content, { columns });
    expect(error).toBeInstanceOf(JobError);
    expect(error?.message).toContain('Set separator');
  });

  test('a header that is read as data, or the reverse, is pointed out', async () => {
    expect((await parse('csv', clean, { columns: ['_c0'] })).warnings.join()).toContain('set header: true');
    expect((await parse('csv', '1,a\n2,b\n', { set: header })).warnings.join()).toContain('set header: false');
    await expect(parse('csv', '1,a\n2,b\n', { set: header, columns: ['id'] })).rejects.toThrow('Set header: false');
  });

  test('a position that is a byte offset of version 1 opens', async () => {
    const result = await parse('csv', clean, { set: header, from: { v: 1, offset: 13, line: 3 } });
    expect([result.rows, result.lines]).toEqual([[['2', 'b']], [3]]);
  });

  test('a position of version 2 counts in the unpacked text', async () => {
    const result = await parse('csv', gzipSync(clean), { set: header, from: { v: 2, offset: 13, line: 3 } });
    expect([result.rows, result.lines]).toEqual([[['2', 'b']], [3]]);
  });
});

describe('JSON', () => {
  const objects = [
    { id: 1, name: 'é' },
    { name: 'b', id: 2, more: [{ x: '"]}' }] },
  ];
  const pretty = JSON.stringify(objects, null, 2);

  test.each<Case>([
    ['an array on one line', JSON.stringify(objects)],
    ['an indented array', `${pretty}\n`.replaceAll('\n', '\r\n')],
    ['a gzipped array in UTF-16', gzipSync(utf16(pretty))],
    ['indented objects', objects.map((object) => JSON.stringify(object, null, 1)).join('\n')],
  ])('%s reads as lines do, from any position', async (_, content) => {
    const result = await readEveryWay('json', content, { columns: ['id', 'name'], chunks: [5] });
    expect([result.rows, result.bad, result.error]).toEqual([rows, [], undefined]);
  });

  test('an array that is cut short anywhere is an error, also when it is resumed', async () => {
    for (let end = 1; end < pretty.length; end += 3) {
      const { error } = await readEveryWay('json', pretty.slice(0, end), { chunks: [16] });
      expect(error?.message).toMatch(/^data:\d+: the file ends inside its JSON array/);
    }
  });

  test('an element that is not a valid object makes only its own row unreadable', async () => {
    const result = await parse('json', '[{"a":1},\n7,\n{"a":x},\n{"a":2}]', { columns: ['a'] });
    expect([result.lines, result.bad.map(([line]) => line)].join(' ')).toBe('1,4 2,3');
  });
});

describe('compression', () => {
  const packed = gzipSync(clean);
  const sized = (size: number) => Buffer.of(0, 0, 0, size);
  const block = snappyjs.compress(Buffer.from(clean));
  const snappy = Buffer.concat([sized(Buffer.byteLength(clean)), sized(block.length), block]);
  const read = (name: string, content: Buffer) =>
    rowsOf(openSource('csv', { path: folderOf({ [name]: content }), ...header }));

  test.each([
    ['a.gz', packed],
    ['a.deflate', deflateSync(clean)],
    ['a.snappy', snappy],
  ])('%s is read, and is an error if it is cut short or other bytes follow', async (name, content) => {
    expect(await read(name, content)).toEqual(rows);
    for (const damaged of [content.subarray(0, -3), Buffer.concat([content, Buffer.of(0, 1)])]) {
      await expect(read(name, damaged)).rejects.toThrow(`${name}: the file is damaged or incomplete`);
    }
  });

  test('a long gzipped file resumes after any batch, and an endless row in one is refused', async () => {
    const long = Array.from({ length: 9000 }, (_, i) => `${i},abcdef\n`).join('');
    const { batches } = await parse('csv', gzipSync(long));
    const rest = await parse('csv', gzipSync(long), { from: batches[0].position });
    expect([rest.rows[0][0], rest.rows.length]).toEqual([`${batches[0].rows.length}`, 9000 - batches[0].rows.length]);
    const { error, usage } = await attempt('csv', gzipSync('x'.repeat(2e6)), { set: { maxRowBytes: '1000' } });
    expect([error?.message, usage.open]).toEqual([expect.stringContaining('maxRowBytes'), 0]);
  });

  test.each([
    ['PAR1\x15', 'type.source: parquet'],
    ['ORC\x11\0\0', 'type.source: orc'],
    ['Obj\x01', 'type.source: avro'],
    ['BZh91AY&SY', 'bzip2'],
  ])('a file that starts with %j is refused by its kind', async (start, words) => {
    await expect(parse('csv', start)).rejects.toThrow(words);
  });

  test('the type is told by the name before .gz, or else by the content', async () => {
    const directory = folderOf({ a: gzipSync('[{"a":1}]'), b: 'ORCL,1\n', c: 'PAR1\x15' });
    const detect = (path: string) => detectType(configOf('csv', { path }), { directory, log: silent }, never);
    expect([guessType('a.csv.gz'), ...(await Promise.all(['a', 'b', 'c'].map(detect)))].join()).toBe(
      'csv,json,csv,parquet',
    );
  });
});

describe('partition folders', () => {
  test('are columns, unless the file has one of that name', async () => {
    const path = folderOf({
      'dt=12%3A00/a': 'id\n1\n',
      'dt=__HIVE_DEFAULT_PARTITION__/a': 'id\n2\n',
      'dt=x/a': 'id,DT\n3,own\n4,\n',
    });
    const source = openSource('csv', { path, ...header });
    expect(JSON.stringify(await rowsOf(source, { columns: ['dt', 'id'] }))).toBe(
      '[["12:00","1"],[null,"2"],["own","3"],[null,"4"]]',
    );
    expect((await rowsOf(source))[0]).toEqual(['1', '12:00']);
  });

  test('are printed with the rows of JSON', async () => {
    const directory = folderOf({ 'dt=1/a': '{\n  "a": 1\n}\n{\n  "dt": 2\n}' });
    const parts = await collect(jsonLines(configOf('json', { path: '.' }), { directory, log: silent }, never));
    expect(parts.map(({ text }) => text).join('')).toBe('{"a": 1,"dt":"1"}\n{"dt": 2}\n');
  });
});

test('a path that points into an ACID delta folder is refused', async () => {
  const directory = folderOf({ 'delta_0000001_0000001_0000/000000_0': 'ORC' });
  const source = openSource('orc', { path: 'delta_0000001_0000001_0000' }, directory);
  await expect(rowsOf(source)).rejects.toThrow('transactional (ACID)');
});
