import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { cli, start, until } from '../../harness/cli.ts';
import { createJob } from '../../harness/job.ts';
import { createSpace, type Space, unique } from '../../harness/space.ts';
import { connect } from '../../stack/graphd/client.ts';
import { needs } from '../../harness/requirements.ts';

const env = { NEBULA_PASSWORD: 'nebula' };
const text = (value: string) => JSON.stringify(value);

/** Each property's type, and literals to choose from. */
const TYPES: Record<string, string[]> = {
  bool: ['true', 'false'],
  int8: ['-128', '127'],
  int32: ['-2147483648', '20240209'],
  int64: ['9223372036854775807', 'toInteger("-9223372036854775808")', '0'],
  float: ['0.1', '-0.0', '3.4e38', 'toFloat("NaN")', '1.234'],
  double: ['0.30000000000000004', '5e-300', '-1e300', 'toFloat("-inf")', '1.234'],
  string: ['', ' ', '=1+1', '-', "'a", '@x', '\t+', 'a"b\\\\c,\r\n', '\\N', 'NaN', '图😀', '\ufeffb', '${HOME}'].map(
    text,
  ),
  'fixed_string(4)': ['', '-1', 'é'].map(text),
  date: ['date("2024-02-29")', 'date("0001-01-01")', 'date("-0005-12-31")', 'date("32767-01-01")'],
  time: ['time("00:00:00+08:00")', 'time("23:59:59.000001+00:00")'],
  datetime: ['datetime("1969-12-31T23:59:59.5+00:00")', 'datetime("9999-01-01T00:00:00+08:00")'],
  timestamp: ['0', '45331', '20240209', '9223372036'],
  duration: ['duration({months: -14, seconds: 5, microseconds: 7})', 'duration({seconds: -90000})'],
  geography: [
    'POINT(1.5 -0.1)',
    'LINESTRING(0 0, 1 1e-7)',
    'POLYGON((0 0, 3 0, 3 3, 0 3, 0 0), (1 1, 1 2, 2 2, 1 1))',
  ].map((own) => `ST_GeogFromText("${own}")`),
};
const NAMES = Object.keys(TYPES).map((_, at) => `\`${at === 0 ? '=é "x' : `p${at}`}\``);
const COLUMNS = Object.keys(TYPES).map((type, at) => `${NAMES[at]} ${type}`);
const IDS = {
  INT64: [
    '0',
    '-1',
    '9223372036854775807',
    'toInteger("-9223372036854775808")',
    ...Array.from({ length: 30 }, (_, n) => `${n + 1}`),
  ],
  'FIXED_STRING(12)': [
    'a',
    ' a',
    'a ',
    '007',
    '7',
    '1.23457E+15',
    '=A1',
    '"',
    '图',
    '123456789012',
    ...Array.from({ length: 30 }, (_, n) => `v${n}`),
  ].map(text),
};

async function seeded(vid: keyof typeof IDS): Promise<Space> {
  const definitions = [`TAG every(${COLUMNS})`, 'TAG `Bare tag`()', 'TAG unused(n int)', `EDGE link(${COLUMNS})`];
  const space = await createSpace(
    [...definitions, 'TAG raw(s string NOT NULL DEFAULT "a\\"; b" COMMENT "say \\"x\\"") COMMENT = "it\'s"'],
    { vid },
  );
  onTestFinished(() => space.drop());
  const ids = IDS[vid];
  const rows = fc.sample(fc.tuple(...Object.values(TYPES).map((own) => fc.constantFrom('NULL', ...own))), {
    seed: 16,
    numRuns: 3 * ids.length,
  });
  const edge = (at: number) => `${ids[at % ids.length]}->${ids[(at * 7) % 5]}@${at - ids.length}`;
  await space.query(`INSERT VERTEX every(${NAMES}) VALUES ${ids.map((id, at) => `${id}:(${rows[at]})`)}`);
  await space.query(
    `INSERT EDGE link(${NAMES}) VALUES ${rows.slice(ids.length).map((row, at) => `${edge(at)}:(${row})`)}`,
  );
  await space.query(`INSERT VERTEX \`Bare tag\`() VALUES ${ids[1]}:()`);
  await space.query(
    Buffer.from(`INSERT VERTEX raw(s) VALUES ${ids[0]}:("ok"), ${ids[1]}:("\xff\xfe")`, 'latin1') as never,
  );
  return space;
}

/** The whole of a space, as graphd shows it. */
async function contents(name: string) {
  const graph = await connect(process.env.NEBULA_ADDRESS as string);
  await graph.query(`USE ${name}`);
  const answer = async (ngql: string) => (await graph.execute(ngql)).rows.map((row) => JSON.stringify(row)).sort();
  const all = [];
  for (const tag of ['every', '`Bare tag`', 'unused', 'raw']) {
    all.push(
      await answer(`SHOW CREATE TAG ${tag}`),
      await answer(`LOOKUP ON ${tag} YIELD id(vertex) AS id, properties(vertex) AS p`),
    );
  }
  all.push(await answer('LOOKUP ON link YIELD src(edge) AS a, dst(edge) AS b, rank(edge) AS r, properties(edge) AS p'));
  all.push(await answer('SHOW TAG INDEXES'), await answer('SHOW CREATE EDGE link'));
  await graph.close();
  return all;
}

async function loadInto(folder: string, space: Space) {
  const name = unique('copy');
  onTestFinished(async () => void (await space.query(`DROP SPACE IF EXISTS ${name}`)));
  const load = (...command: string[]) =>
    cli([...command, path.join(folder, 'load.conf'), '--set', `nebula.space=${name}`], { env });
  const applied = await load('schema', '--apply');
  expect(applied.status, applied.stderr).toBe(0);
  const { status, stderr } = await load('run');
  expect([status, stderr.match(/warning.*/g)], stderr).toEqual([0, null]);
  return name;
}

test.each([
  ['INT64', 'json'],
  ['INT64', 'csv'],
  ['FIXED_STRING(12)', 'json'],
  ['FIXED_STRING(12)', 'csv'],
] as const)(
  'a space with %s ids and every type is exported as %s, loaded into a new space, and equal',
  async (vid, format) => {
    const space = await seeded(vid);
    const job = createJob(space, 'kafka.brokers: ["127.0.0.1:1"], nebula.scan.batch: 7');
    const folder = path.join(job.folder, 'out');
    const exported = await job.command('export', folder, '--format', format, '--json');
    expect([exported.status, exported.stderr.match(/warning.*/g)], exported.stderr).toEqual([0, null]);
    expect(exported.json.counts).toMatchObject({
      'tag every': IDS[vid].length,
      'edge link': 2 * IDS[vid].length,
      'tag unused': 0,
    });
    expect(fs.readFileSync(path.join(folder, 'load.conf'), 'utf8')).toContain('nebula.pswd: ${NEBULA_PASSWORD}');
    if (format === 'csv') {
      const cells = fs.readFileSync(path.join(folder, 'edge-link.csv'), 'utf8').match(/"(?:[^"]|"")*"/g) ?? [];
      expect([cells.filter((cell) => /^"\s*[-=+@]/.test(cell)), cells.includes(`"'=1+1"`)]).toEqual([[], true]);
    }
    const [before, after] = [await contents(space.name), await contents(await loadInto(folder, space))];
    expect([after, before[1].length]).toEqual([before, IDS[vid].length]);
  },
);

test('type.source nebula copies every type and id exactly, and verify finds the copy exact', async () => {
  const space = await seeded('FIXED_STRING(12)');
  const copy = await createSpace([`TAG every(${COLUMNS})`, `EDGE renamed(${COLUMNS})`], { vid: 'FIXED_STRING(12)' });
  onTestFinished(() => copy.drop());
  const job = createJob(
    copy,
    `from.space: ${space.name}
    tags: [{ name: every, type.source: nebula, vertex: _vid }]
    edges: [{ name: renamed, type.source: nebula, edge: link, source: _src, target: _dst, ranking: _rank }]`,
  );
  const { status, stderr } = await job.run();
  expect([status, stderr.match(/warning.*/g)], stderr).toEqual([0, null]);
  expect([await copy.vertices('every'), await copy.edges('renamed')]).toEqual([
    await space.vertices('every'),
    await space.edges('link'),
  ]);
  expect((await job.command('verify', '--extra', '--json')).json).toMatchObject({
    missing: 0,
    different: 0,
    extra: 0,
    stored: 120,
  });
});

describe('an export', () => {
  const small = async (rows = 3) => {
    const space = await createSpace(['TAG t(n int)']);
    onTestFinished(() => space.drop());
    await space.query(`INSERT VERTEX t(n) VALUES ${Array.from({ length: rows }, (_, id) => `${id}:(${id})`)}`);
    const job = createJob(space, '');
    return { space, job, folder: path.join(job.folder, 'out') };
  };

  test('that is killed shows no file, and can be run again; a folder with other files is refused', async () => {
    const { job, folder } = await small(300);
    const slow = start(['export', job.file, folder, '--set', 'nebula.scan.rate=20']);
    await until(() => expect(fs.statSync(path.join(folder, '.incomplete/tag-t.jsonl')).size).toBeGreaterThan(0));
    await slow.stop('SIGKILL');
    expect(fs.readdirSync(folder)).toEqual(['.incomplete']);
    expect((await job.command('export', folder)).stdout).toContain('Exported 308 rows');
    expect(fs.readdirSync(folder)).toEqual(['load.conf', 'schema.ngql', 'tag-ready.jsonl', 'tag-t.jsonl']);
    expect(await job.command('export', folder)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('is not empty'),
    });
  });

  test('is refused to a user with no role in the space, and allowed to a guest', async () => {
    const { space, job, folder } = await small();
    const user = unique('u').slice(0, 12);
    await space.query(`CREATE USER ${user} WITH PASSWORD "nebula"`);
    onTestFinished(async () => void (await space.query(`DROP USER ${user}`)));
    const attempt = () => job.command('export', folder, '--set', `nebula.user=${user}`);
    await until(async () => expect((await attempt()).stderr).toContain(`refused user "${user}"`));
    expect(fs.existsSync(folder)).toBe(false);
    await space.query(`GRANT ROLE GUEST ON ${space.name} TO ${user}`);
    await until(async () => expect(await attempt()).toMatchObject({ status: 0, stderr: '' }), 30_000);
  });

  needs('realGraph').it(
    'on a real server leaves out expired rows, fills old rows with defaults, and keeps TTLs and indexes',
    async () => {
      const space = await createSpace(
        [
          'TAG t(at timestamp, s string, g geography, made timestamp DEFAULT now(), w double DEFAULT 1.0) TTL_DURATION = 1000, TTL_COL = "at"',
        ],
        { indexed: false },
      );
      onTestFinished(() => space.drop());
      await space.query(
        'CREATE TAG INDEX by_s ON t(s(5), at) COMMENT "c"; CREATE TAG INDEX by_g ON t(g) WITH (s2_max_level = 20)',
      );
      await space.query('INSERT VERTEX t(at, s) VALUES 1:(1, "expired"), 2:(9000000000, "live")');
      await space.query('ALTER TAG t ADD (later int NOT NULL DEFAULT 9)');
      const job = createJob(space, '');
      const folder = path.join(job.folder, 'out');
      expect((await job.command('export', folder)).stderr).not.toContain('warning');
      expect(JSON.parse(fs.readFileSync(path.join(folder, 'tag-t.jsonl'), 'utf8'))).toMatchObject({
        _vid: 2,
        s: 'live',
        later: 9,
      });
      const copy = await loadInto(folder, space);
      for (const statement of ['SHOW CREATE TAG t', 'SHOW CREATE TAG INDEX by_s', 'SHOW CREATE TAG INDEX by_g']) {
        expect(await space.query(`USE ${copy}; ${statement}`)).toEqual(
          await space.query(`USE ${space.name}; ${statement}`),
        );
      }
      expect(await space.query(`USE ${copy}; LOOKUP ON t WHERE t.s == "live" YIELD id(vertex) AS id`)).toEqual([
        { id: 2n },
      ]);
    },
  );
});
