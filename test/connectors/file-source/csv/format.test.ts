import { describe, expect, test } from 'vitest';
import { FatalError, JobError } from '../../../../src/api/index.ts';
import { attempt, type Given, type Options, parse } from '../reading.ts';

const csv = (content: string | Buffer, options?: Options) => parse('csv', content, options);
const rows = async (content: string, set?: Given) => (await csv(content, { set })).rows;
const header = { header: 'true' };
const filler = (count: number) => Array.from({ length: count }, (_, i) => `${i},x,y\n`).join('');

describe('cells', () => {
  test('cells arrive untrimmed, with quotes inside unquoted ones left alone', async () => {
    expect(await rows(' a ,5" disk, "b" ,\0é\t')).toEqual([[' a ', '5" disk', ' "b" ', '\0é\t']]);
  });

  test('an unquoted empty cell and \\N are NULL, and quoted ones are text', async () => {
    expect(await rows(',\\N,"","\\N",\\NN,')).toEqual([[null, null, '', '\\N', '\\NN', null]]);
  });

  test('nullValues replaces the defaults', async () => {
    expect(await rows(',\\N,n/a,n/b,"n/a"', { nullValues: ['n/a'] })).toEqual([['', '\\N', null, 'n/b', 'n/a']]);
  });

  test('line ends may be mixed, blank lines are skipped, and rows know their lines', async () => {
    const result = await csv('\ufeff\r\na,1\r\n\nb,"2\r\n2\r2"\rc,3\n\r');
    expect(result.rows.map((row) => row.join())).toEqual(['a,1', 'b,2\r\n2\r2', 'c,3']);
    expect(result.lines).toEqual([2, 4, 7]);
  });

  test.each([
    ['\\t', '\t'],
    ['\\001', '\x01'],
    ['\\u0001', '\x01'],
    ['\\x1f', '\x1f'],
    ['|+|', '|+|'],
    ['，', '，'],
    ['\\', '\\'],
  ])('the separator %s splits cells', async (separator, written) => {
    expect(await rows(['a,|！', `"${written}"`, 'c'].join(written), { separator })).toEqual([['a,|！', written, 'c']]);
  });

  test('with no quote character, quotes are text', async () => {
    expect(await rows('"a,b"\n', { quote: '' })).toEqual([['"a', 'b"']]);
  });

  test('settings that contradict each other are refused', async () => {
    await expect(rows('a', { separator: '"' })).rejects.toThrow('holds the quote character');
    await expect(rows('a', { separator: '\\012' })).rejects.toThrow('no line break');
    await expect(rows('a', { quote: '', escape: '\\' })).rejects.toThrow('quote is empty');
  });
});

describe('backslashes', () => {
  test('a row that is valid RFC 4180 keeps its backslashes', async () => {
    const result = await csv('"C:\\dir\\","a\\\\b","\\""x"\n');
    expect(result.rows).toEqual([['C:\\dir\\', 'a\\\\b', '\\"x']]);
    expect(result.warnings).toEqual([]);
  });

  test('\\" is a quote in a row that can be read in no other way, with one warning', async () => {
    const result = await csv('1,"say \\"hi\\""\n2,"5\\""\n3,plain\n4,"a\\",b"\n');
    expect(result.rows.map((row) => row[1])).toEqual(['say "hi"', '5"', 'plain', 'a",b']);
    expect(result.warnings).toEqual([expect.stringMatching(/^data:1: .*Set escape/)]);
  });

  test('such a row is rejected when it also has a doubled backslash, whose meaning would be a guess', async () => {
    const result = await csv('1,"\\"a\\\\b\\""\n2,x\n');
    expect(result.bad).toEqual([[1, 'unclear backslash', '1,"\\"a\\\\b\\""']]);
    expect(result.rows).toEqual([['2', 'x']]);
  });

  test('escape resolves \\" and \\\\ inside quotes only', async () => {
    expect(await rows('"\\"a\\\\b\\n\\\\",c\\\\d,""', { escape: '\\' })).toEqual([['"a\\b\\n\\', 'c\\\\d', '']]);
  });

  test('the quote as escape asks for strict RFC 4180', async () => {
    const result = await csv('1,x\n2,"a\\"b"\n', { set: { escape: '"' } });
    expect(result.bad).toEqual([[2, 'stray quote', '2,"a\\"b"']]);
  });
});

describe('columns', () => {
  test('without a header they are numbered, and a blank name in a header is too', async () => {
    expect((await csv('a,b')).names).toEqual(['_c0', '_c1']);
    expect((await csv(',"b""c"\n', { set: header })).names).toEqual(['_c0', 'b"c']);
  });

  test('a column may be requested twice, and an optional one may be absent', async () => {
    const set = { ...header, optionalFields: ['z'] };
    expect((await csv('a, B\n1,"x""""y"', { set, columns: ['b', 'z', 'b'] })).rows).toEqual([['x""y', null, 'x""y']]);
  });

  test.each([
    ['id,name\n', {}, 'id', 'set header: true'],
    ['1,a\n2,b\n', header, 'id', 'Set header: false'],
    ['1,a\n', {}, '_c2', 'counted from _c0'],
    ['id;name\n', { ...header, separator: ',' }, 'id', 'separated by ";", set separator'],
    ['id,name\n', header, 'nam', 'Did you mean "name"?'],
    ['id,id\n', header, 'id', 'the columns are id0, id1'],
  ])('a column that cannot be found in %j comes with its likely remedy', async (content, set, column, remedy) => {
    const { error } = await attempt('csv', content, { set, columns: [column] });
    expect(error).toBeInstanceOf(JobError);
    expect(error?.message).toContain(remedy);
  });

  test('names that are the same even with their numbers are refused only when they are wanted', async () => {
    expect((await csv('a,a,a0\n1,2,3', { set: header, columns: ['a1'] })).rows).toEqual([['2']]);
    await expect(rows('a,a,a0\n1,2,3', header)).rejects.toThrow('more than one column is named "a0"');
  });

  test('a file of blank lines has no rows and lacks no column', async () => {
    expect((await csv('\ufeff\n\r\n', { set: header, columns: ['a'] })).rows).toEqual([]);
  });
});

describe('malformed rows', () => {
  test('a row that is narrower or wider than the header is unreadable', async () => {
    const result = await csv('a,b\n1\n2,3,4\n5,6\n', { set: header });
    expect(result.rows).toEqual([['5', '6']]);
    expect(result.bad).toEqual([
      [2, 'wrong number of columns', '1'],
      [3, 'wrong number of columns', '2,3,4'],
    ]);
    expect(result.messages[0]).toContain('the row has 1 column, but the header has 2');
  });

  test('one bad first row does not make the other rows unreadable', async () => {
    const result = await csv(`title\n${filler(2)}`);
    expect([result.lines, result.bad]).toEqual([[2, 3], [[1, 'wrong number of columns', 'title']]]);
  });

  test('bytes that are not UTF-8 make their row unreadable, even in a column that is not wanted', async () => {
    const result = await csv(Buffer.from('1,a\n2,"\xe9"""\n3,\xc3\xa9\n4,\xc3', 'latin1'), { columns: ['_c0'] });
    expect(result.rows).toEqual([['1'], ['3']]);
    expect(result.bad).toEqual([
      [2, 'not UTF-8', '2,"\xe9"""'],
      [4, 'not UTF-8', '4,\xc3'],
    ]);
  });

  test.each([
    ['never closes', '1,"x,y', filler(3), 3],
    ['is on the last line', '1,"x,y', '', 0],
    ['meets the opening quote of a later row', '1,"x,y', `${filler(3)}7,"a\nb",c\n`, 4],
    ['is followed by text', '1,"x"x,y', filler(3), 3],
    ['stands inside a cell of several lines', '1,"x\nsay 5" ok\nend",y', filler(3), 3],
    ['is followed by more than maxRowBytes of rows', '1,"x,y', filler(500), 500],
  ])('a stray quote that %s makes only one row unreadable', async (_, damaged, after, count) => {
    const result = await csv(`a,b,c\n${damaged}\n${after}`, { set: { ...header, maxRowBytes: '1000' } });
    expect(result.bad).toEqual([[2, 'stray quote', damaged]]);
    expect(result.rows).toHaveLength(count);
  });

  test('the lines of a quoted cell are not loaded as rows when its row is too wide', async () => {
    const result = await csv('a,b,c\n1,"x\ny",2,3\n4,5,6\n', { set: header });
    expect([result.lines, result.bad]).toEqual([[4], [[2, 'wrong number of columns', '1,"x\ny",2,3']]]);
  });

  test.each([
    ['a file cut off inside a cell', '1,2,"some\nlong\ntext', 'never closes'],
    ['two quotes around rows', `1,"x,y\n${filler(5)}2,3,4"\n`, 'closes on line 9'],
    ['a cell of many lines over the limit', `1,2,"${'text\n'.repeat(500)}"\n`, 'raise maxRowBytes'],
  ])('%s stops the read at its line, after the rows before it', async (_, damaged, cause) => {
    const set = { ...header, maxRowBytes: '1000' };
    const { error, lines, bad } = await attempt('csv', `a,b,c\n1,2,3\n${damaged}`, { set });
    expect(error).toBeInstanceOf(FatalError);
    expect(error?.message).toMatch(new RegExp(`^data:3: .*${cause}`));
    expect([lines, bad]).toEqual([[2], []]);
  });

  test('a valid cell whose lines look like rows is loaded, with a warning', async () => {
    const result = await csv(`a,b,c\n1,2,"x\n${filler(5)}3,4,5"\n`, { set: header });
    expect(result.lines).toEqual([2]);
    expect(result.warnings).toEqual([expect.stringMatching(/^data:2: .*up to 8/)]);
  });

  test('a damaged header stops the read', async () => {
    await expect(rows('a,"b\n1,2\n', header)).rejects.toThrow('data:1: the header has a stray quote');
    await expect(csv(Buffer.from([0x61, 0xe9]), { set: header })).rejects.toThrow('the header is not UTF-8');
  });
});

describe('limits', () => {
  test('a row may be exactly maxRowBytes long', async () => {
    const set = { maxRowBytes: '16' };
    expect(await rows(`${'x'.repeat(16)}\r\n"${'y'.repeat(14)}"\r\n`, set)).toHaveLength(2);
    await expect(rows(`a\n${'x'.repeat(17)}\n`, set)).rejects.toThrow('data:2: the row is longer than 16 bytes');
  });

  test.each(['', 'a\n', 'a\n"'])('an endless row after %j is refused without reading it all', async (start) => {
    const { error, usage } = await attempt('csv', start + 'x'.repeat(2_000_000), { set: { maxRowBytes: '100000' } });
    expect(error?.message).toContain('raise maxRowBytes');
    expect(usage.streamed).toBeLessThan(500_000);
    expect(usage.open).toBe(0);
  });

  test('a row with too many columns is refused', async () => {
    await expect(rows(','.repeat(20_480))).rejects.toThrow('more than 20,480 columns');
  });

  test('very short rows, good or bad, still come in batches of bounded length', async () => {
    const { batches } = await csv(`a\n${'1\n'.repeat(10_000)}${',\n'.repeat(10_000)}`, { set: header });
    expect(batches.map((batch) => batch.rows.length + batch.unreadable.length)).toEqual([8192, 8192, 3616]);
  });

  test.each([[{ v: 2, offset: 0, line: 1 }], [{ v: 1, offset: 99, line: 1 }], [null]])(
    'the position %j is refused',
    async (from) => {
      await expect(csv('a\n', { from })).rejects.toThrow('is no position in this file');
    },
  );
});
