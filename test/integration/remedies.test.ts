// Each rejection whose message offers a setting: the row is rejected, the setting is applied, and the row loads.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import ts from 'typescript';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { entrySettings } from '../../src/runtime/settings.ts';
import { createJob } from '../harness/job.ts';
import { readTopic } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

interface Remedy {
  readonly reason: string;
  readonly type: string;
  /** The line after the header `id,v`, or a whole JSON file. */
  readonly row: string | Buffer;
  /** The entry's settings before the remedy. */
  readonly before?: string;
  /** The words of the message, and the setting that follows them. */
  readonly advice: string;
  readonly setting: string;
  /** The value, as nGQL spells it. */
  readonly value: string;
  readonly id?: string;
}

const remedy = (
  reason: string,
  type: string,
  row: Remedy['row'],
  advice: string,
  setting: string,
  value: string,
  more = {},
): Remedy => ({ reason, type, row, advice, setting, value, ...more });
const asNull = (reason: string, type: string, cell: string, row = `1,${cell}`) =>
  remedy(reason, type, row, 'nullValues', `nullValues: ["${cell}"]`, 'NULL');
const LONG = 'x'.repeat(40);

const REMEDIES: Remedy[] = [
  asNull('not a number', 'int', 'n/a', '1,"n/a"'),
  asNull('not a number', 'double', '?', '{"id":1,"v":"?"}'),
  asNull('not a number', 'int', 'NaN', '{"id":1,"v":NaN}'),
  asNull('not a boolean', 'bool', '2', '{"id":1,"v":2}'),
  asNull('no such date', 'date', '0000-00-00', '1,"0000-00-00"'),
  asNull('not a datetime', 'datetime', 'NaT'),
  asNull('not a duration', 'duration', '-'),
  remedy('not a date', 'date', '1,09_02_2024', 'Set dateFormat', 'dateFormat: dd_MM_yyyy', 'date("2024-02-09")'),
  remedy('ambiguous date', 'date', '1,03/04/2024', '"dd/MM/yyyy"', 'dateFormat: "dd/MM/yyyy"', 'date("2024-04-03")'),
  remedy('ambiguous number', 'int', '1,1.234', 'Set decimal', 'decimal: ","', '1234'),
  remedy('ambiguous number', 'double', '{"id":1,"v":"1,234"}', 'Set decimal', 'decimal: "."', '1234.0'),
  remedy('wrong decimal mark', 'double', '1,1.5', 'Change decimal', 'decimal: "."', '1.5', { before: 'decimal: ","' }),
  remedy('ambiguous epoch', 'timestamp', '1,1659602415000', 'Set epochUnit', 'epochUnit: milliseconds', '1659602415'),
  remedy(
    'spreadsheet day number',
    'date',
    '1,45331',
    'epochUnit in the entry to spreadsheet-days',
    'epochUnit: spreadsheet-days',
    'date("2024-02-09")',
  ),
  remedy(
    'spreadsheet day number',
    'timestamp',
    '{"id":1,"v":45331.41667}',
    'spreadsheet-days',
    'epochUnit: spreadsheet-days',
    '1707469200',
    { before: 'timeZone: "+01:00"' },
  ),
  remedy(
    'spreadsheet day number',
    'time',
    '1,"0,4375"',
    'spreadsheet-days',
    'epochUnit: spreadsheet-days',
    'time("10:30:00+00:00")',
    { before: 'timeZone: UTC' },
  ),
  remedy('no such local time', 'timestamp', '1,2024-03-31 02:30', 'Check timeZone', 'timeZone: UTC', '1711852200', {
    before: 'timeZone: Europe/Berlin',
  }),
  remedy('time needs an offset', 'time', '1,12:00', '"+01:00"', 'timeZone: "+01:00"', 'time("11:00:00+00:00")', {
    before: 'timeZone: Europe/Berlin',
  }),
  remedy('null not allowed', 'int NOT NULL', '1,""', 'defaults { v: VALUE }', 'defaults { v: 7 }', '7'),
  remedy(
    'null not allowed',
    'int NOT NULL DEFAULT 8',
    '1,',
    'defaults { v.schemaDefault: true }',
    'defaults { v.schemaDefault: true }',
    '8',
  ),
  remedy('too long', 'int', `${LONG},5`, 'set policy to digest', 'vertex { field: id, policy: digest }', '5', {
    id: createHash('sha256').update(LONG).digest('hex').slice(0, 20),
  }),
  remedy('stray quote', 'string', '1,"a" b', 'set quote: ""', 'quote: ""', String.raw`"\"a\" b"`),
  remedy(
    'unclear backslash',
    'string',
    String.raw`1,"a\"b\\c"`,
    String.raw`set escape: "\\"`,
    String.raw`escape: "\\"`,
    String.raw`"a\"b\\c"`,
  ),
  remedy('not UTF-8', 'string', Buffer.from('1,caf\xe9', 'latin1'), 'Set encoding', 'encoding: windows-1252', '"café"'),
  remedy('wrong number of columns', 'int', '# note\n1,5', 'set comment: "#"', 'comment: "#"', '5'),
  remedy('unknown operation', 'string', '1,U', 'operation.write', 'operation.write: [I, U]', '"U"', {
    before: 'fields: [v], operation { field: v, delete: [D], write: [I] }',
  }),
];
const HASHED = remedy(
  'not an integer',
  'int',
  'ann,5',
  'set policy to hash',
  'vertex { field: id, policy: hash }',
  '5',
);

let spaces: Record<'strings' | 'integers', Space>;
beforeAll(async () => {
  const tags = REMEDIES.map(({ type }, index) => `TAG t${index}(v ${type})`);
  const [strings, integers] = await Promise.all([
    createSpace(tags, { vid: 'FIXED_STRING(20)' }),
    createSpace(['TAG t0(v int)']),
  ]);
  spaces = { strings, integers };
});
afterAll(() => Promise.all(Object.values(spaces).map((space) => space.drop())));

/** All the remedies share two runs of one job. */
async function tryRemedies(space: Space, remedies: readonly Remedy[], idOf: (own: Remedy) => string) {
  const isJson = ({ row }: Remedy) => row[0] === '{';
  const body = (isFixed: boolean) =>
    remedies.map((own, index) => {
      const start = `name: t${index}, type.source: ${isJson(own) ? 'json' : 'csv'}, path: f${index}, header: true, vertex: id`;
      return `{ ${start}, partition: 1\n${own.before ?? ''}\n${isFixed ? own.setting : ''} }`;
    });
  const files = remedies.map((own, index) => [
    `f${index}`,
    Buffer.concat([Buffer.from(isJson(own) ? '' : 'id,v\n'), Buffer.from(own.row)]),
  ]);
  const job = createJob(space, `tags: [${body(false)}]`, Object.fromEntries(files));
  expect((await job.run()).json).toMatchObject({ rejected: remedies.length });
  const letters = (await readTopic(job.deadLetterTopic)).map(({ headers }) => headers);
  for (const [index, { reason, advice }] of remedies.entries()) {
    expect.soft(letters.find((own) => own['nebula-connect.entry'] === `t${index}`)).toMatchObject({
      'nebula-connect.reason': reason,
      '__connect.errors.exception.message': expect.stringContaining(advice),
    });
  }
  job.rewrite(`tags: [${body(true)}]`);
  const fixed = await job.run();
  expect(fixed.json, fixed.stderr).toMatchObject({ written: remedies.length, rejected: 0 });
  for (const [index, own] of remedies.entries()) {
    const stored = await space.query(`FETCH PROP ON t${index} ${idOf(own)} YIELD t${index}.v AS v`);
    expect.soft(stored, own.reason).toEqual(await space.query(`YIELD ${own.value} AS v`));
  }
}

test('each setting that a rejection offers makes its row load with the right value', async () => {
  await tryRemedies(spaces.strings, REMEDIES, ({ id = '1' }) => `"${id}"`);
  await tryRemedies(spaces.integers, [HASHED], () => 'hash("ann")');
});

test("no rejection of a file's row offers a setting that is not tried here", () => {
  const declared = [entrySettings, connectors.sources[0].entrySettings, connectors.sinks[0].sections.tags];
  const names = [...declared.flatMap((own) => Object.keys(own)), 'policy'].filter(
    (name) => !/^(name|id|path)$/.test(name),
  );
  const offer = new RegExp(`\\b([Ss]et|Change|Check|to) (${names.join('|')})\\b`);
  const root = new URL('../../connectors/', import.meta.url);
  const offered = new Set<string>();
  for (const file of readdirSync(root, { recursive: true, encoding: 'utf8' })) {
    if (!/^(shared\/nebula(?!\/online-sink)|file-source\/(csv|json|text))\/.*\.ts$/.test(file)) continue;
    const visit = (node: ts.Node) => {
      const reason =
        ts.isNewExpression(node) &&
        /^(ConversionFailure|BadRecordError)$/.test(node.expression.getText()) &&
        node.arguments?.[0];
      if (reason && ts.isStringLiteral(reason) && offer.test(node.getText())) offered.add(reason.text);
      ts.forEachChild(node, visit);
    };
    visit(ts.createSourceFile(file, readFileSync(new URL(file, root), 'utf8'), ts.ScriptTarget.Latest, true));
  }
  expect(offered.size).toBeGreaterThan(5);
  // A day that a spreadsheet cannot have is fixed in the row.
  expect([...offered].filter((reason) => !REMEDIES.some((own) => own.reason === reason))).toEqual(['out of range']);
});
