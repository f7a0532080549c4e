import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Access } from '../../src/job/access.ts';
import { type HoconScalar, parseHocon } from '../../src/job/hocon/index.ts';
import { resolvePlaceholders } from '../../src/job/providers.ts';
import { scratch } from '../harness/job.ts';

function resolve(text: string, files: Record<string, string | Uint8Array> = {}, env = {}) {
  const tree = parseHocon(JSON.stringify({ key: text }), 'job', { env: {} });
  return (resolvePlaceholders(tree, Access.full(env), scratch(files).folder).fields.get('key') as HoconScalar).text;
}

describe('a placeholder', () => {
  test('takes a variable, a whole file, or a file of a folder, and its value is not looked into again', () => {
    const files = { one: 'a b\r\n', 'folder/two': '\ufeff${env:X}' };
    expect(resolve('${env:X}/${file:one}/${directory:folder:two}/${other:X}', files, { X: '$&' })).toBe(
      '$&/a b/${env:X}/${other:X}',
    );
  });

  test.each([
    ['key=a=b', 'a=b'],
    ['# key=no\n! key=no\n  key : a b ', 'a b '],
    ['key a', 'a'],
    ['key=a\\\r\n   b\\\\\rother=c', 'ab\\'],
    ['key=\\u00e9\\t\\#é', 'é\t#é'],
    ['key=old\nk\\ey=new\\', 'new'],
    ['\ufeffkey', ''],
  ])('takes a key of a properties file as Java does: %j', (content, value) => {
    expect(resolve('${file:p:key}', { p: content })).toBe(value);
    expect(resolve('${file:p:key}', { p: Buffer.from(`\ufeff${content.replace('\ufeff', '')}`, 'utf16le') })).toBe(
      value,
    );
  });

  test.each([
    ['${env:constructor}', /^job:1: \$\{env:constructor\} is not set/],
    ['${file:none}', /cannot be read \(ENOENT\)/],
    ['${file:p:other}', /is not in that file/],
    ['${file:latin}', /not UTF-8/],
    ['${file:/dev/zero}', /no file of at most 1 MiB/],
  ])('that cannot be filled is an error: %s', (text, message) => {
    expect(() => resolve(text, { p: 'key=1', latin: Buffer.of(0xe9, 0x41) })).toThrow(message);
  });
});

test('limited access allows its folders, and nothing that a link, a glob or a URL could reach outside them', () => {
  const { folder } = scratch({ 'data/a.csv': '', 'database/b.csv': '' });
  const data = `${folder}/data`;
  fs.symlinkSync(`${folder}/database`, `${data}/link`);
  const access = Access.limited({ A_1: '', B: '', BB: '' }, ['A_*', 'B'], [data]);
  const inside = [
    'a.csv',
    './new/*.csv',
    'x{a,b}.csv',
    `${data}/**/dt={1,2}/*.csv`,
    `file://${data}/a.csv`,
    'hdfs://name/etc',
    '..a',
  ];
  const outside = [
    ...[
      '../database',
      `${folder}/database/b.csv`,
      `${folder}/data*/b.csv`,
      'link/b.csv',
      'link/*',
      '*/../../database',
      '/',
    ],
    ...[
      'x/{.,y}{.,z}/{.,y}{.,z}/database',
      '{/etc,x}/passwd',
      '\\/etc',
      'x/\\.\\./\\.\\.',
      `file://${data}/%2e%2e/database`,
      'file:/etc',
    ],
  ];
  expect([...inside, ...outside].filter((location) => access.allowsLocation(location, data))).toEqual(inside);
  expect(Object.keys(access.env)).toEqual(['A_1', 'B']);
  expect(Access.limited({}, [], []).allowsLocation('a.csv', data)).toBe(false);
});
