import { expect, test } from 'vitest';
import { JobError, type Format, type Raw, settings as s } from '../../src/api/index.ts';

const cases: [string, Format<unknown>, [Raw, unknown][], Raw[]][] = [
  [
    'a boolean',
    s.boolean,
    [
      ['TRUE', true],
      ['no', false],
      ['off', false],
    ],
    ['0', '', 'maybe', ['true']],
  ],
  [
    'an integer',
    s.integer(-1, 100),
    [
      ['007', 7],
      ['-1', -1],
      ['100', 100],
    ],
    ['101', '-2', '10k', '1e1', '1.0', ''],
  ],
  [
    'a duration',
    s.duration(100),
    [
      ['100', 100],
      ['1.5s', 1500],
      ['2 minutes', 120_000],
      ['24d', 24 * 86_400_000],
    ],
    ['99ms', '25d', '-1s', 's', '1 fortnight', ''],
  ],
  ['a name', s.name, [[' a ', ' a ']], ['', ' \t', {}]],
  [
    'a word',
    s.oneOf('all', 'None'),
    [
      ['ALL', 'all'],
      ['none', 'None'],
    ],
    ['some', []],
  ],
  [
    'an address',
    s.address,
    [
      [' kafka:9092', { host: 'kafka', port: 9092 }],
      ['[::1]:1', { host: '::1', port: 1 }],
    ],
    ['kafka', ':1', 'a:0', 'a:65536', '::1:9092', 'http://a:1'],
  ],
  [
    'a list',
    s.listOf(s.integer(0), { atLeastOne: true }),
    [
      ['1, 2', [1, 2]],
      [['3'], [3]],
    ],
    ['', [], '1,', { a: '1' }],
  ],
  ['a URL', s.httpUrl, [['https://a:1/b//', 'https://a:1/b']], ['a:1', 'ftp://a', '']],
];

test.each(cases)('%s is read exactly or refused', (_, format, accepted, refused) => {
  for (const [raw, value] of accepted) expect(format.parse(raw)).toEqual(value);
  for (const raw of refused) expect(() => format.parse(raw), JSON.stringify(raw)).toThrow(JobError);
});

test('a refusal says what was expected, what was given and what may have been meant', () => {
  expect(() => s.boolean.parse('maybe')).toThrow('must be true or false, not "maybe".');
  expect(() => s.oneOf('insert', 'delete').parse('insret')).toThrow('not "insret". Did you mean "insert"?');
});

test.each([
  [s.httpUrl, 'http://root:hunter2@host'],
  [s.httpUrl, 'ftp://root:hunter2@host'],
  [s.address, 'root:hunter2@host:9669'],
])('a password in a URL or an address is refused without being repeated', (format, raw) => {
  expect(() => format.parse(raw)).toThrow(/^must (?!.*hunter2)/);
});

test('an address is shown as it is written', () => {
  for (const text of ['kafka:9092', '[::1]:9092']) expect(s.showAddress(s.address.parse(text))).toBe(text);
});
