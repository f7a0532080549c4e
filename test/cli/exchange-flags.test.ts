import { describe, expect, it } from 'vitest';
import { parseArguments } from '../../src/cli/arguments.ts';
import { check } from '../../src/cli/commands/check.ts';
import { run } from '../../src/cli/commands/run.ts';
import { MAX_STATEMENT_BYTES, statementLines } from '../../src/cli/statement-lines.ts';
import { cli } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';

const parse = (line: string) => parseArguments(line.split(' '), [run, check]);

describe("Exchange's flags", () => {
  it.each([
    ['-c j -h -d', 'run'],
    ['check --hive --config j -v -p a=b', 'check'],
    ['-h -c j -D', '--dry'],
    ['run j -r errors', '--reload'],
  ])('%s is %s', (line, name) => expect(parse(line)).toMatchObject({ command: { name }, operand: 'j' }));

  it.each(['-h', 'run -h', 'run j -h', '-c j --help'])('%s is help', (line) => expect(parse(line).kind).toBe('help'));

  it.each([
    ['-c j -v', /-v needs -p/],
    ['-c j -r', /-r needs a value/],
    ['-c j -D -r x', /--dry has no option -r/],
    ['check j -r x', /check has no option -r/],
    ['-c j -c k', /takes one JOB, and was given 2/],
  ])('%s is refused', (line, message) => expect(() => parse(line)).toThrow(message));

  it("turn the SST generator's options into settings", () => {
    expect(parse('-mi m.json -di 2024-01-31 --limit_input 5 -hi UTF-8')).toMatchObject({
      operand: 'm.json',
      overrides: ['latest_date_input="2024-01-31"', 'limit_input="5"', 'string_value_charset_input="UTF-8"'],
    });
  });

  it('-D prints 20 rows from the path that -p gives, with no graph or Kafka', async () => {
    const job = createJob(
      { name: 's', address: '127.0.0.1:1' },
      'tags: [{ name: t, type: csv, path: in, vertex: _c0, fields { _c1: p } }]',
      {
        'dt=1/a.csv': '1,a\n'.repeat(30),
      },
    );
    const { status, stdout, stderr } = await cli(['-c', job.file, '-D', '-v', '-p', 'in=dt=1/a.csv'], {
      env: { KAFKA_BROKERS: '127.0.0.1:1' },
    });
    expect([status, stdout], stderr).toEqual([0, `${job.file}:2: tag t\n${'  {"_c0":"1","_c1":"a"}\n'.repeat(20)}`]);
  });
});

describe('a file of statements', () => {
  async function linesOf(chunks: Buffer[]) {
    const lines = [];
    for await (const { line, statement } of statementLines(chunks)) lines.push([line, statement?.toString()]);
    return lines;
  }

  it('has the same lines wherever it is cut', async () => {
    const bytes = Buffer.from('\ufeffa 测\n\r\n\nb');
    for (let cut = 0; cut <= bytes.length; cut++) {
      expect(await linesOf([bytes.subarray(0, cut), bytes.subarray(cut)])).toEqual([
        [1, 'a 测'],
        [4, 'b'],
      ]);
    }
  });

  it('loses only a line that is too long', async () => {
    expect(await linesOf([Buffer.alloc(MAX_STATEMENT_BYTES, 'x'), Buffer.from('x\nb\n')])).toEqual([
      [1, undefined],
      [2, 'b'],
    ]);
  });
});
