import { describe, expect, it } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { cli, start } from '../harness/cli.ts';
import { scratch } from '../harness/job.ts';

describe('the command line', () => {
  it('prints its version and its help', async () => {
    expect(await cli(['--version'])).toMatchObject({ status: 0, stdout: `${manifest.version}\n`, stderr: '' });
    expect(await cli(['--help'])).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/run JOB[^]*--follow[^]*read FILE/),
    });
    expect((await cli(['schema', '--help'])).stdout).not.toContain('--follow');
  });

  it.each([
    [[], /Give a command/],
    [['rnu', 'a.conf'], /no command "rnu"\. Did you mean "run"\?/],
    [['run'], /run takes one JOB/],
    [['run', 'a.conf', '--folow'], /no option --folow\. Did you mean "--follow"\?/],
    [['check', 'a.conf', '--apply'], /check has no option --apply/],
    [['run', 'a.conf', '--only'], /--only needs a value/],
    [['run', 'a.conf', '--only', 'both'], /--only takes source or sink/],
    [['run', 'a.conf'], /no job file a\.conf/],
    [['check', '-c', 'a.conf'], /no job file a\.conf/],
    [['-c', 'a.conf'], /no job file a\.conf/],
  ])('refuses %j with status 2', async (args, message) => {
    expect(await cli(args)).toMatchObject({ status: 2, stdout: '', stderr: expect.stringMatching(message) });
  });
});

describe('read', () => {
  it('prints rows as JSON lines, with every digit of an integer', async () => {
    const { folder: cwd } = scratch({ 'a.csv': 'id;s\n9007199254740993;\n', '[b].json': '{"id":9007199254740993}\n' });
    const csv = await cli(['read', 'a.csv', '--set', 'header=true', '--set', 'separator=;'], { cwd });
    expect(csv).toMatchObject({ status: 0, stdout: '{"id":"9007199254740993","s":null}\n' });
    expect(await cli(['read', '[b].json'], { cwd })).toMatchObject({ status: 0, stdout: '{"id":9007199254740993}\n' });
  });

  it('names the rows that it cannot read, and ends with status 3', async () => {
    const { write } = scratch();
    const { status, stdout, stderr } = await cli(['read', write('a.csv', '1,2\n3\n4,5\n')]);
    expect({ status, rows: stdout.trim().split('\n').length }).toEqual({ status: 3, rows: 2 });
    expect(stderr).toMatch(/^error: a\.csv:2: /);
  });

  it('refuses a setting that files do not have', async () => {
    expect(await cli(['read', 'a.csv', '--set', 'headr=true'])).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/Did you mean "header"/),
    });
  });

  it('ends quietly when its reader leaves', async () => {
    const { child, ended } = start(['read', scratch().write('a.csv', '1,2\n'.repeat(500_000))]);
    child.stdout.once('data', () => child.stdout.destroy());
    expect(await ended).toMatchObject({ status: 0, stderr: '' });
  });
});
