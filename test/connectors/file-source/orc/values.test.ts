import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { guessType, jsonLines } from '../../../../connectors/file-source/index.ts';
import { dateText, datetimeText, decimalText } from '../../../../src/formats/cell-text.ts';
import { collect } from '../../source-conformance.ts';
import { configOf, folderOf, never, parse, silent } from '../reading.ts';
import { fixture } from './fixtures.ts';
import { type Column, integers, KIND, type Layout, orcFile, strings, struct, varint, zigzag } from './writing.ts';

const START_OF_2015 = 1_420_070_400;
const PROLEPTIC = { footer: { 11: 2 } };

afterEach(() => void vi.unstubAllEnvs());

async function read(rows: number, columns: Column[], layout?: Layout) {
  const result = await parse('orc', orcFile(rows, [struct(['x']), ...columns], layout));
  return { ...result, cells: result.rows.flat(), type: result.batches[0].rows.schema[0].type };
}

function decimals(values: readonly (readonly [bigint, number])[], precision?: number, scale?: number): Column {
  const data = Buffer.from(values.flatMap(([unscaled]) => varint(zigzag(unscaled))));
  const scales = values.map(([, own]) => own);
  return { type: { 1: KIND.decimal, 5: precision, 6: scale }, streams: { data, secondary: integers(scales, true) } };
}

function timestamps(seconds: readonly number[], nanoseconds = 0): Column {
  const secondary = integers(seconds.map(() => nanoseconds * 8));
  return { type: { 1: KIND.timestamp }, streams: { data: integers(seconds, true), secondary } };
}

test.each(['0.11', '0.12'])('every type that pyarrow writes in version %s prints as typed JSON', async (version) => {
  const directory = folderOf({ 'a.orc': fixture(`arrow-types-${version}`) });
  const config = configOf(guessType('a.orc')!, { path: 'a.orc' });
  const [{ text }] = await collect(jsonLines(config, { directory, log: silent }, never));
  const [first, second, third] = text.split('\n');
  expect(first).toBe(
    '{"flag":true,"tiny":-128,"int":-2147483648,"long":-9223372036854775808,"float":0.1,"double":1.0E-5,' +
      '"text":"图 \\"a\\"\\n","bytes":"AP8=","money":-0.05,"day":"0001-01-01","time":"1969-12-31 23:59:58.5",' +
      '"instant":"1969-12-30 23:59:59.999999Z","list":[9007199254740993,null],"map":{"1":"a\\\\\\"","2":null},' +
      '"address":{"city":"杭州","geo":{"lat":30.25}},"mixed":{"b":"aGk=","d":"1970-01-01","f":"NaN","m":1.50}}',
  );
  expect(second).toBe(
    '{"flag":false,"tiny":127,"int":2147483647,"long":9223372036854775807,"float":"-Infinity","double":-0.0,' +
      `"text":"","bytes":"","money":${'9'.repeat(36)}.99,"day":"2024-02-29","time":"2024-02-29 12:34:56.123456789",` +
      '"instant":"2024-02-29 12:34:56Z","list":[],"map":{},"address":{"city":null,"geo":null},' +
      '"mixed":{"b":null,"d":null,"f":null,"m":null}}',
  );
  expect(Object.values(JSON.parse(third))).toEqual(Array(16).fill(null));
});

test('columns keep their types', async () => {
  const { batches } = await parse('orc', fixture('arrow-types-0.12'));
  expect(batches[0].rows.schema.map(({ type }) => Object.values(type).join(' ')).join()).toBe(
    'boolean,int,int,long,float,double,text,binary,decimal 38 2,date,datetime,instant' + ',text true'.repeat(4),
  );
});

test.each(['los-angeles', 'shanghai', 'offset', 'proleptic'])(
  'dates and timestamps that Java wrote read as they were given to it (%s)',
  async (name) => {
    const { rows, warnings } = await parse('orc', fixture(`java-${name}`));
    expect([rows.length, warnings]).toEqual([15, []]);
    expect(rows).toEqual(rows.map(([said]) => [said, said, said!.slice(0, 10)]));
  },
);

test("a file that names no time zone is read in this machine's, with a warning", async () => {
  const july = [timestamps([181 * 86_400])];
  vi.stubEnv('TZ', 'America/New_York');
  expect(await read(1, july)).toMatchObject({
    cells: ['2015-07-01 01:00:00'],
    warnings: [expect.stringMatching('TZ')],
  });
  vi.stubEnv('TZ', 'UTC');
  expect((await read(1, july)).cells).toEqual(['2015-07-01 00:00:00']);
});

test("Java's short names for zones are known, and an unknown zone is refused by name", async () => {
  const july = [timestamps([181 * 86_400])];
  expect((await read(1, july, { zone: 'PST' })).cells).toEqual(['2015-07-01 01:00:00']);
  expect((await read(1, july, { zone: 'CTT' })).cells).toEqual(['2015-07-01 00:00:00']);
  await expect(read(1, july, { zone: 'Mars/Olympus' })).rejects.toThrow(/^data: .*time zone "Mars\/Olympus"/);
});

test('with no calendar flag, files of Java are hybrid and those of other writers proleptic', async () => {
  const days = [{ type: { 1: KIND.date }, streams: { data: integers([-141_428, -171_596], true) } }];
  expect((await read(2, days)).cells).toEqual(['1582-10-04', '1500-03-01']);
  expect((await read(2, days, { footer: { 9: 1 } })).cells).toEqual(['1582-10-14', '1500-03-10']);
});

test('integers, dates and timestamps are formatted as everywhere else', async () => {
  const longs = fc.array(fc.tuple(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.nat(63)), { minLength: 30 });
  const days = fc.array(fc.oneof(fc.integer({ min: -720_000, max: 2_940_000 }), fc.integer()), { minLength: 30 });
  const property = fc.asyncProperty(longs, days, fc.nat(999_999_999), async (pairs, dates, nanoseconds) => {
    const values = pairs.map(([value, shift]) => value >> BigInt(shift));
    const long = { type: { 1: KIND.long }, streams: { data: integers(values, true) } };
    expect((await read(values.length, [long])).cells).toEqual(values.map(String));
    const date = { type: { 1: KIND.date }, streams: { data: integers(dates, true) } };
    expect((await read(dates.length, [date], PROLEPTIC)).cells).toEqual(dates.map(dateText));
    const seconds = dates.map(Math.abs);
    const { cells } = await read(seconds.length, [timestamps(seconds, nanoseconds)], { zone: 'UTC' });
    expect(cells).toEqual(seconds.map((second) => datetimeText(second + START_OF_2015, nanoseconds)));
  });
  await fc.assert(property, { seed: 3, numRuns: 60 });
});

test("decimals of any scale are brought to their column's", async () => {
  const value = fc.tuple(fc.bigInt(-(10n ** 20n) + 1n, 10n ** 20n - 1n), fc.nat(66), fc.nat(18));
  const property = fc.asyncProperty(fc.array(value, { minLength: 30 }), async (triples) => {
    const values = triples.map(([unscaled, shift, own]) => [unscaled >> BigInt(shift), own] as const);
    const { cells } = await read(values.length, [decimals(values, 38, 18)]);
    expect(cells).toEqual(values.map(([unscaled, own]) => decimalText(unscaled * 10n ** BigInt(18 - own), 18)));
  });
  await fc.assert(property, { seed: 4, numRuns: 60 });
});

test('a decimal that its type cannot hold is rejected, not rounded', async () => {
  const values = [1230n, 1234n, 100_000n, 99_990n].map((unscaled) => [unscaled, 3] as const);
  const { cells, bad } = await read(6, [decimals([...values, [100n, 0], [5n, -1]], 4, 2)]);
  expect(cells).toEqual(['1.23', '99.99', '50.00']);
  expect(bad.join(';')).toBe('2,out of range,1.234;3,out of range,100.000;5,out of range,100');
});

test('decimals with no precision keep every digit', async () => {
  const values = [
    [-15n, 1],
    [10n ** 45n + 1n, 40],
    [7n, -2],
  ] as const;
  const { cells, type } = await read(3, [decimals(values)]);
  expect(cells).toEqual(['-1.5', `100000.${'0'.repeat(39)}1`, '700']);
  expect(type).toEqual({ kind: 'text', nested: true });
});

test('a char loses its padding, and a varchar keeps its spaces', async () => {
  expect((await read(2, [strings([' a  ', '  '], KIND.char)])).cells).toEqual([' a', '']);
  expect((await read(1, [strings([' a  '], KIND.varchar)])).cells).toEqual([' a  ']);
});

test('a union gives its tag and its value', async () => {
  const union = { type: { 1: KIND.union, 2: [2, 3] }, streams: { data: Buffer.of(253, 1, 0, 1) } };
  const int = { type: { 1: KIND.int }, streams: { data: integers([-4], true) } };
  const { cells } = await read(3, [union, int, strings(['a', null])]);
  expect(cells).toEqual(['{"tag":1,"value":"a"}', '{"tag":0,"value":-4}', '{"tag":1,"value":null}']);
});

test('a map whose keys are nested is still valid JSON', async () => {
  const map = { type: { 1: KIND.map, 2: [2, 4] }, streams: { length: integers([1]) } };
  const { cells } = await read(1, [map, struct(['k'], 3), strings(['"']), strings(['\u0001'])]);
  expect(JSON.parse(cells[0]!)).toEqual({ '{"k":"\\""}': '\u0001' });
});

test('a string that is not UTF-8 makes only its own row unreadable, at any depth', async () => {
  const cells = ['é', Buffer.of(0x61, 0xe9), 'c'];
  const list = { type: { 1: KIND.list, 2: 2 }, streams: { length: integers([1, 1, 1]) } };
  expect(await read(3, [strings(cells)])).toMatchObject({
    cells: ['é', 'c'],
    lines: [1, 3],
    bad: [[2, 'not UTF-8', 'aé']],
    messages: [expect.stringMatching(/^column x holds a string that is not valid UTF-8/)],
  });
  expect(await read(3, [list, strings(cells)])).toMatchObject({ cells: ['["é"]', '["c"]'], lines: [1, 3] });
});
