// Text files as other programs write them and as people join them.
import { describe, expect, test } from 'vitest';
import { attempt, type Given, parse } from './reading.ts';
import { readEveryWay } from './resumption.ts';

const header = { header: 'true' };
const BOM = '\ufeff';
const two = [
  ['1', 'a'],
  ['2', 'b'],
];
/** Checks that any chunks and any position give the same rows. */
const read = (type: string, content: string, set: Given = {}, columns?: string[]) =>
  readEveryWay(type, content, { set, columns, chunks: [2, 5] });
const outcome = ({ rows, bad, error, warnings }: Awaited<ReturnType<typeof read>>) => ({ rows, bad, error, warnings });
const clean = (rows: (string | null)[][]) => ({ rows, bad: [], error: undefined, warnings: [] });

test.each<[string, string, Given]>([
  ['a repeated header', 'id,name\n1,a\nid,name\n2,b\n', header],
  ['a repeated header in other quotes and letters', `id,name\n1,a\n${BOM}"ID","Name"\r\n2,b\nid,name\n`, header],
  ['byte-order marks', `${BOM}1,a\n${BOM}${BOM}"2",b\n${BOM}`, {}],
  ['comments', '# "one\n#\nid,name\n1,a\n#3,c\n2,b\n# end', { ...header, comment: '#' }],
  ['comments and no header', '%a;b;c\n%d;e;f\n%g;h;i\n1,a\n2,b\n', { comment: '%' }],
  ['a separator after each row', 'id,name\n1,a,\n2,"b",\n', header],
  ['two of them, and semicolons', 'id;name\n1;a;;\n2;b;"";\n', header],
  ['a separator after the header', 'id|name|\n1|a\n2|b\n', header],
])('a CSV file with %s reads as the clean one', async (_, content, set) => {
  expect(outcome(await read('csv', content, set))).toEqual(clean(two));
  expect(outcome(await read('csv', content, set, ['_c0', '_c1']))).toEqual(clean(two));
});

test.each<[string, string, Given?]>([
  ['byte-order marks', `${BOM}{"i":1,"n":"a"}\n${BOM}{"i":2,"n":"b"}\n`],
  ['joined arrays', `${BOM}[{"i":1,"n":"a"}]\n${BOM}[{"i":2,"n":"b"}]\n`],
  ['joined indented objects', `{\n"i":1,"n":"a"}\n${BOM}{\n"i":2,"n":"b"}`],
  ['a comma after each line', '{"i":1,"n":"a"},\n{"i":2,"n":"b"},\n'],
  ['comments', '# first\n{"i":1,"n":"a"}\n#{"i":3}\n{"i":2,"n":"b"}\n', { comment: '#' }],
])('a JSON file with %s reads as the clean one', async (_, content, set) => {
  expect(outcome(await read('json', content, set, ['i', 'n']))).toEqual(clean(two));
});

describe('a header', () => {
  test("with repeated names has Spark's names, and any column has its position", async () => {
    const content = 'Person.id|Person.id|key|KEY\n1|2|3|4\n';
    expect((await parse('csv', content, { set: header })).names).toEqual(['Person.id0', 'Person.id1', 'key', 'KEY']);
    const columns = ['Person.id1', 'person.id0', 'KEY3', 'key', '_c3'];
    expect(outcome(await read('csv', content, header, columns))).toEqual(clean([['2', '1', '4', '3', '4']]));
  });

  test('that has a name like _c0 keeps it, and one that looks like data is warned of', async () => {
    expect((await read('csv', '_c1,x\n1,2\n', header, ['_c1'])).rows).toEqual([['1']]);
    expect((await read('csv', '1,a\n2,b\n', header, ['_c0'])).warnings).toEqual([
      expect.stringContaining('header: false'),
    ]);
  });

  test('that comes again in another order stops the file', async () => {
    const { rows, error } = await read('csv', 'id,name\n1,a\nname,id\nb,2\n', header);
    expect([rows, error?.message]).toEqual([[two[0]], expect.stringMatching(/^data:3: .* in another order/)]);
  });

  test('is not mistaken for a row that shares some of its words, or for the text of a cell', async () => {
    const rows = [
      ['id', 'x'],
      ['id', 'id'],
      ['1', '\nid,name\n#x'],
    ];
    expect(
      outcome(await read('csv', 'id,name\nid,x\nid,id\n1,"\nid,name\n#x"\n', { ...header, comment: '#' })),
    ).toEqual(clean(rows));
  });

  test('of one word is skipped with a warning, since it may be data', async () => {
    expect(outcome(await read('csv', 'word\na\nword\n', header))).toMatchObject({
      rows: [['a']],
      warnings: [expect.stringContaining('data:3')],
    });
  });
});

test('a single row with an extra empty cell is rejected, since its cells may have moved', async () => {
  const { rows, bad } = await read('csv', 'id,name,note\n1,a,\n2,Smith,Jo,\n3,c,x\n', header);
  expect([rows.length, bad]).toEqual([2, [[3, 'wrong number of columns', '2,Smith,Jo,']]]);
  expect((await read('csv', 'id,name\n1,a,\n2,b,\n3,c,d\n', header)).bad).toHaveLength(1);
});

describe('a quote that does not end its cell', () => {
  const live = '"Weird Al" Live';

  test.each([live, '"Weird Al Live'])('is text in a file with tabs: %s', async (title) => {
    const rows = [
      ['1', 'Plain'],
      ['2', title],
      ['3', 'Other'],
    ];
    expect(outcome(await read('csv', rows.map((row) => `${row.join('\t')}\n`).join('')))).toEqual(clean(rows));
  });

  test('is text there with a warning when it comes late, or beside quoted cells', async () => {
    const late = await parse('csv', `${'1\ta\n'.repeat(200)}2\t${live}\n3\tb\n`);
    expect([late.rows[200], late.warnings]).toEqual([['2', live], [expect.stringContaining('quote: ""')]]);
    const mixed = await read('csv', `1\t"Heroes"\n2\t${live}\n`);
    expect([mixed.rows[0], mixed.warnings]).toEqual([['1', '"Heroes"'], [expect.stringContaining('quote: ""')]]);
  });

  test.each(['1\t"a\tb"\n2\t"c" d\n3\te\n', '1;a\n2;"c" d\n3;e\n'])(
    'makes only its row unreadable in %j',
    async (content) => {
      const { rows, bad } = await read('csv', content);
      expect([rows.map(([id]) => id), bad.map(([line]) => line)]).toEqual([['1', '3'], [2]]);
    },
  );
});

test.each<[string, string, Given, string | undefined]>([
  ['csv', '4,"C:\\\\a,b"\n', {}, 'set escape'],
  ['csv', '4,"C:\\\\a,b"\n', { escape: '\\' }, undefined],
  ['csv', '4,"C:\\\\a,b"\n', { escape: '"' }, undefined],
  ['csv', '4,"\\\\host\\share"\n5,a\\\\b\n', {}, undefined],
  ['csv', 'id;n\n1;1.234\n2;2.500\n', header, 'Set decimal'],
  ['csv', 'id;n\n1;1.234\n2;2.5\n', header, undefined],
  ['csv', 'id;n\n1;1.234\n', { ...header, decimal: '.' }, undefined],
  ['csv', 'id, a, b\n1, x,"y"\n', header, 'keep the space'],
  ['csv', 'id,n\na,1\nTotal,1\n\n', header, 'data:3: the last row says "Total"'],
  ['csv', 'id,n\na,1\n,合计\n', header, 'row of totals'],
  ['csv', 'id,country\nShell,UK\nTotal,France\n', header, undefined],
  ['json', '{"id":"a","n":1}\n{"id":"Grand Total:","n":1}\n', {}, 'row of totals'],
  ['json', '{"s":"a"}\n{"s":NaN}\n', {}, 'add "NaN" to nullValues'],
  ['json', '{"s":"a"}\n{"s":NaN}\n', { nullValues: ['NaN'] }, undefined],
  ['json', '{"n":1.234}\n', { decimal: ',' }, 'JSON numbers'],
  ['json', '{"n":"1.234"}\n', { decimal: ',' }, undefined],
])('%s %j with %j gives the warning %j', async (type, content, set, words) => {
  const { warnings, bad } = await parse(type, content, { set });
  expect([warnings, bad]).toEqual([words === undefined ? [] : [expect.stringContaining(words)], []]);
});

test('NaN and the infinities in JSON are numbers, and other bare words are not', async () => {
  const lines = ['NaN', 'Infinity', '-Infinity', '[NaN]', 'Nan', '-Inf', 'NaNa'].map((word) => `{"x":${word}}\n`);
  const { rows, bad } = await read('json', lines.join(''), {}, ['x']);
  expect([rows.flat(), bad.map(([line]) => line)]).toEqual([
    ['NaN', 'Infinity', '-Infinity', '[NaN]'],
    [5, 6, 7],
  ]);
});

test.each([
  ['ARROW1\0\0\xff\xff\xff\xff', 'Feather'],
  ['FEA1\0\0\0\0', 'Feather'],
  ['PARE\x2e\0\0\0\x9c', 'encrypted Parquet'],
  ['SQLite format 3\0', 'SQLite'],
])('a file that starts with %j is named', async (start, words) => {
  for (const type of ['csv', 'json'])
    expect((await attempt(type, Buffer.from(start, 'latin1'))).error?.message).toContain(words);
  expect((await parse('csv', 'PARENT,ARROW1\n')).rows).toEqual([['PARENT', 'ARROW1']]);
});
