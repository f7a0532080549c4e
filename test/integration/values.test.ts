import { isUtf8 } from 'node:buffer';
import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import {
  type LiteralWriter,
  parsePropertyType,
  parseVidType,
  quoteName,
  rankWriter,
  vidWriter,
} from '../../connectors/shared/nebula/values/index.ts';
import {
  hostileBytes,
  hostileText,
  PLACE,
  write,
  writeBytes,
  writerFor,
  type Given,
} from '../connectors/shared/nebula/values/cells.ts';
import { connect, type Graph, type Plain } from '../stack/graphd/client.ts';

const TYPES = [
  ...['bool', 'int8', 'int16', 'int32', 'int64', 'float', 'double', 'string', 'fixed_string(64)'],
  ...['date', 'time', 'datetime', 'timestamp', 'duration'],
  ...['geography', 'geography(point)', 'geography(linestring)', 'geography(polygon)'],
];

const ID_BYTES = 64;
const LOWEST = -(2n ** 63n);
const HIGHEST = 2n ** 63n - 1n;

const sample = <T>(values: fc.Arbitrary<T>, numRuns: number): T[] => fc.sample(values, { seed: 20240229, numRuns });
const asRead = (bytes: Buffer): Plain => (isUtf8(bytes) ? bytes.toString() : bytes);

/** A literal need not be UTF-8, so statements are put together with one character for each byte. */
const literal = (writer: LiteralWriter, cell: string | Buffer) => writeBytes(writer, cell).toString('latin1');
const asSent = (ngql: string) => Buffer.from(ngql, 'latin1');

const names = [...new Set([...sample(hostileText, 30), 'order', 'a`(x int);#', 'ends\\'])].filter(Boolean);
const fixedBytes = sample(hostileBytes, 500).filter((bytes) => bytes.length <= ID_BYTES && !bytes.includes(0));

const space = `values_${randomBytes(4).toString('hex')}`;
const sessions = new Map<string, Graph>();
let integers: Graph;
let strings: Graph;
let nextId = 1000;

/** A new space or tag is refused for up to two heartbeats. */
const eventually = (graph: Graph, ngql: string) =>
  vi.waitFor(() => graph.query(ngql), { timeout: 60_000, interval: 250 });

async function openSpace(name: string, vidType: string, definitions: string[]): Promise<Graph> {
  const graph = await connect(process.env.NEBULA_ADDRESS ?? '');
  sessions.set(name, graph);
  await graph.query(`CREATE SPACE ${name}(partition_num=1, replica_factor=1, vid_type=${vidType})`);
  await eventually(graph, `USE ${name}`);
  for (const definition of [...definitions, 'EDGE link()']) await graph.query(`CREATE ${definition}`);
  const id = vidType === 'INT64' ? '999' : '"ready"';
  await eventually(graph, `INSERT EDGE link() VALUES ${id}->${id}:()`);
  return graph;
}

beforeAll(async () => {
  const columns = TYPES.map((type, index) => `p${index} ${type}`).join(', ');
  const hostileTags = names.map((name) => `TAG ${quoteName(name)}(${quoteName(name)} int64)`);
  [integers, strings] = await Promise.all([
    openSpace(`${space}_i`, 'INT64', [`TAG typed(${columns})`, ...hostileTags]),
    openSpace(`${space}_s`, `FIXED_STRING(${ID_BYTES})`, []),
  ]);
});

afterAll(async () => {
  for (const [name, graph] of sessions) {
    await graph.query(`DROP SPACE IF EXISTS ${name}`);
    await graph.close();
  }
});

/** Writes the cells to a property of the type in one statement, and reads them back in order. */
async function stored(type: string, cells: readonly (string | Buffer)[], given?: Given): Promise<Plain[]> {
  const property = `p${TYPES.indexOf(type)}`;
  const writer = writerFor(type, given);
  const ids = cells.map(() => BigInt(nextId++));
  const rows = cells.map((cell, index) => `${ids[index]}:(${literal(writer, cell)})`);
  await integers.query(asSent(`INSERT VERTEX typed(${property}) VALUES ${rows.join(',')}`));
  const value = type.startsWith('geography') ? `ST_ASText(typed.${property})` : `typed.${property}`;
  const found = await integers.query(`FETCH PROP ON typed ${ids.join(',')} YIELD id(vertex) AS id, ${value} AS value`);
  const byId = new Map(found.map((row) => [row.id, row.value]));
  return ids.map((id) => byId.get(id));
}

describe('a property', () => {
  it('has a type that we can read, as has a space', async () => {
    const properties = await integers.query('DESCRIBE TAG typed');
    expect(properties.map((row) => parsePropertyType(row.Type as string).name)).toEqual(TYPES);
    const [described] = await strings.query(`DESCRIBE SPACE ${space}_s`);
    expect(parseVidType(described['Vid Type'] as string)).toEqual({ kind: 'string', bytes: ID_BYTES });
  });

  it.each<[string, string, Plain, Given?]>([
    ['bool', 'Yes', true],
    ['bool', '0', false],
    ['int8', '-128', -128n],
    ['int16', '010', 10n],
    ['int32', '2,147,483,647', 2_147_483_647n],
    ['int64', `${LOWEST}`, LOWEST],
    ['int64', `${HIGHEST}`, HIGHEST],
    ['float', '0.1', Math.fround(0.1)],
    ['float', '3.4028235e38', 3.4028234663852886e38],
    ['float', '1.4E-45', 2 ** -149],
    ['float', '7.038531E-26', 7.038530691851209e-26],
    ['float', 'NaN', NaN],
    ['double', '-0', -0],
    ['double', '010', 10],
    ['double', '100000000000000000000', 1e20],
    ['double', '4.9E-324', 5e-324],
    ['double', 'NaN', NaN],
    ['double', 'inf', Infinity],
    ['double', '-Infinity', -Infinity],
    ['date', '2024年2月9日', '2024-02-09'],
    ['date', '0000-02-29', '0000-02-29'],
    ['date', '-32768-01-01', '-32768-01-01'],
    ['date', '+32767-12-31', '32767-12-31'],
    ['time', '02:34:56.000005', '18:34:56.000005', { timeZone: 'Asia/Shanghai' }],
    ['time', '23:59:59.999999-00:30', '00:29:59.999999'],
    ['datetime', '2024-02-29 02:34:56.789Z', '2024-02-29T02:34:56.789000'],
    ['datetime', '0000-01-01T00:00:00.5+18:00', '-0001-12-31T06:00:00.500000'],
    ['datetime', '-0044-03-15T23:00-0200', '-0044-03-16T01:00:00.000000'],
    ['datetime', '1900-01-01', '1899-12-31T15:54:17.000000', { timeZone: 'Asia/Shanghai' }],
    ['datetime', '2024-11-03 01:30:00', '2024-11-03T05:30:00.000000', { timeZone: 'America/New_York' }],
    ['timestamp', '2262-04-11T23:47:16Z', 9_223_372_036n],
    ['timestamp', '0', 0n],
    ['duration', 'P1Y2M3DT4H5M6.5S', { months: 14, seconds: 273_906n, microseconds: 500_000 }],
    [
      'duration',
      '-P2147483648MT9223372036854775808.5S',
      { months: -(2 ** 31), seconds: LOWEST, microseconds: -500_000 },
    ],
    ['geography', 'point(-180 90)', 'POINT(-180 90)'],
    ['geography(point)', 'POINT(116.40 1.E-3)', 'POINT(116.4 0.001)'],
    ['geography(linestring)', 'LINESTRING(0 1,0 1,1 2)', 'LINESTRING(0 1, 1 2)'],
    [
      'geography(polygon)',
      'POLYGON((0 0,9 9,9 0,0 0),(5 1,8 1,8 4,5 1))',
      'POLYGON((0 0, 9 9, 9 0, 0 0), (5 1, 8 1, 8 4, 5 1))',
    ],
  ])('of type %s stores %j as it was meant', async (type, cell, expected, given) => {
    expect(await stored(type, [cell], given)).toEqual([expected]);
  });

  it('of type string gives any bytes back', async () => {
    const cells = [...sample(hostileBytes, 2000), Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))];
    expect(await stored('string', cells)).toEqual(cells.map(asRead));
  });

  it('of type string takes any bytes in an update too', async () => {
    const cell = Buffer.from(Array.from({ length: 256 }, (_, byte) => 255 - byte));
    const [property, id] = [`p${TYPES.indexOf('string')}`, nextId++];
    await integers.query(
      asSent(`UPSERT VERTEX ON typed ${id} SET ${property} = ${literal(writerFor('string'), cell)}`),
    );
    expect(await integers.query(`FETCH PROP ON typed ${id} YIELD typed.${property} AS value`)).toEqual([
      { value: cell },
    ]);
  });

  it('of type fixed_string gives back whatever we let through', async () => {
    const cells = [...fixedBytes, Buffer.alloc(64, 0xe6), Buffer.from(' '.repeat(64))];
    expect(await stored('fixed_string(64)', cells)).toEqual(cells.map(asRead));
  });

  it('of type double or float gives any finite number back', async () => {
    const finite = { noNaN: true, noDefaultInfinity: true };
    const spell = (value: number) => (Object.is(value, -0) ? '-0' : String(value));
    const doubles = sample(fc.double(finite), 1000);
    const floats = sample(fc.float(finite), 1000);
    expect(await stored('double', doubles.map(spell))).toEqual(doubles);
    expect(await stored('float', floats.map(spell))).toEqual(floats);
  });

  it('of type datetime keeps the microsecond, in any year and at any offset', async () => {
    const range = { min: new Date('0001-01-01Z'), max: new Date('9998-01-01Z'), noInvalidDate: true };
    const moments = sample(fc.tuple(fc.date(range), fc.nat(999), fc.integer({ min: 0, max: 9 })), 2000);
    const spell = (milliseconds: number, rest: number) =>
      new Date(milliseconds).toISOString().slice(0, -1) + String(rest).padStart(3, '0');
    const cells = moments.map(([date, rest, hours]) => `${spell(+date - hours * 3_600_000, rest)}-0${hours}`);
    expect(await stored('datetime', cells)).toEqual(moments.map(([date, rest]) => spell(+date, rest)));
  });
});

describe('an id', () => {
  it('of any bytes stays apart from every other', async () => {
    const writer = vidWriter({ kind: 'string', bytes: ID_BYTES }, 'id', PLACE);
    const edges = fixedBytes.map((id, rank) => `"hub"->${literal(writer, id)}@${rank}:()`);
    await strings.query(asSent(`INSERT EDGE link() VALUES ${edges.join(',')}`));
    const found = await strings.query('GO FROM "hub" OVER link YIELD dst(edge) AS id, rank(edge) AS rank');
    expect(found.sort((a, b) => Number(a.rank) - Number(b.rank)).map((row) => row.id)).toEqual(fixedBytes.map(asRead));
  });

  it.each([LOWEST, -1n, HIGHEST])('of %s can be inserted, updated, read and deleted', async (value) => {
    const id = write(vidWriter({ kind: 'int64' }, 'id', PLACE), `${value}`);
    const edge = `${id}->${id}@${write(rankWriter(PLACE), `${-HIGHEST}`)}`;
    const fetchVertex = `FETCH PROP ON typed ${id} YIELD id(vertex) AS id, typed.p1 AS value`;
    const fetchEdge = `FETCH PROP ON link ${edge} YIELD src(edge) AS src, dst(edge) AS dst, rank(edge) AS rank`;
    await integers.query(`INSERT VERTEX typed(p1) VALUES ${id}:(1); UPSERT VERTEX ON typed ${id} SET p1 = 2`);
    await integers.query(`INSERT EDGE link() VALUES ${edge}:()`);
    expect(await integers.query(fetchVertex)).toEqual([{ id: value, value: 2n }]);
    expect(await integers.query(fetchEdge)).toEqual([{ src: value, dst: value, rank: -HIGHEST }]);
    await integers.query(`DELETE EDGE link ${edge}; DELETE TAG typed FROM ${id}; DELETE VERTEX ${id}`);
    expect([...(await integers.query(fetchVertex)), ...(await integers.query(fetchEdge))]).toEqual([]);
  });

  it("made by the hash policy is what the server's hash() gives", async () => {
    const cells = sample(hostileBytes, 300);
    const calls = cells.map((cell, index) => `hash(${literal(writerFor('string'), cell)}) AS h${index}`);
    const [hashes] = await integers.query(asSent(`YIELD ${calls.join(',')}`));
    const writer = vidWriter({ kind: 'int64' }, 'hash', PLACE);
    expect(cells.map((cell) => BigInt(write(writer, cell)))).toEqual(Object.values(hashes));
  });
});

it('a tag or a property may have any name', async () => {
  const tags = await integers.query('SHOW TAGS');
  expect(tags.map((row) => row.Name).sort()).toEqual([...names, 'typed'].sort());
  for (const name of names) {
    const [quoted, id] = [quoteName(name), nextId++];
    await integers.query(`INSERT VERTEX ${quoted}(${quoted}) VALUES ${id}:(7)`);
    const found = await integers.query(`FETCH PROP ON ${quoted} ${id} YIELD properties(vertex) AS properties`);
    expect(found).toEqual([{ properties: { [name]: 7n } }]);
  }
});
